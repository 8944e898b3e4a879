"""Burst suppression."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from eeg_features.checks import Floats

_SPAN = 10.0  # µV


def suppressed(x: Floats, rate: float, shortest: float = 0.5) -> NDArray[np.bool_]:
    """Which samples, along the last axis, lie in `shortest` seconds that stay within ±5 µV of some level.

    The level is free so that `x` needs no high-pass, which would ring after each burst and hide the
    start and end of the suppression.
    """
    length = round(shortest * rate) | 1
    missing = np.isnan(x)
    highest = maximum_filter1d(np.where(missing, np.inf, x), length, mode="constant", cval=np.inf)
    lowest = minimum_filter1d(np.where(missing, 0, x), length)
    return maximum_filter1d(highest - lowest <= _SPAN, length, mode="constant")
