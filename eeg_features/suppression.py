"""Burst suppression."""

import numpy as np
from numpy.typing import NDArray

from eeg_features.checks import Floats
from eeg_features.filtering import runs

_THRESHOLD = 5.0  # µV


def suppressed(x: Floats, rate: float, shortest: float = 0.5) -> NDArray[np.bool_]:
    """Which samples of band-passed EEG stay within ±5 µV for `shortest` seconds or more, row by row."""
    quiet = np.zeros((*x.shape[:-1], x.shape[-1] + 1), bool)  # the extra sample keeps the rows apart
    quiet[..., :-1] = np.abs(x) <= _THRESHOLD
    found = runs(quiet.ravel())
    starts, stops = found[found[:, 1] - found[:, 0] >= shortest * rate].T
    edges = np.zeros(quiet.size, np.int8)
    edges[starts], edges[stops] = 1, -1
    return edges.cumsum(dtype=np.int8).reshape(quiet.shape)[..., :-1] > 0
