"""Burst suppression."""

import numpy as np
from numpy.typing import NDArray

from eeg_features.checks import Floats
from eeg_features.filtering import runs

THRESHOLD = 5.0  # µV
SHORTEST = 0.5  # s


def suppressed(x: Floats, rate: float) -> NDArray[np.bool_]:
    """Which samples of band-passed EEG belong to a stretch within ±5 µV that lasts at least 0.5 s."""
    quiet = runs(np.abs(x) <= THRESHOLD)
    starts, stops = quiet[quiet[:, 1] - quiet[:, 0] >= SHORTEST * rate].T
    edges = np.zeros(len(x) + 1, np.int8)
    edges[starts], edges[stops] = 1, -1
    return edges.cumsum(dtype=np.int8)[:-1] > 0
