"""Checks on what callers pass in, made once at the door."""

import math
import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eeg_features.errors import InputError

Floats = NDArray[np.float64]
Band = tuple[float, float]


class EegWarning(UserWarning):
    """A measure was left empty, or should be read with care. The message says why."""


def as_samples(x: ArrayLike, *, at_least: int, purpose: str) -> Floats:
    """`x` as floats, with at least `at_least` samples along its last axis. Masked samples become NaN."""
    try:
        if np.iscomplexobj(x):
            raise TypeError("they are complex")
        samples = np.ma.filled(np.asanyarray(x, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"The samples for {purpose} must be an array of real numbers: {error}.") from None
    length = samples.shape[-1] if samples.ndim else 1
    if samples.ndim == 0 or length < at_least:
        raise InputError(
            f"The signal is too short: {purpose} needs at least {at_least} samples along the last axis, "
            f"and there are {length}."
        )
    return np.asarray(samples)


def positive(name: str, value: Any) -> float:
    """`value` as a finite number above zero."""
    try:
        number = float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < math.inf:
        raise InputError(f"{name} must be a number above 0, not {value}.")
    return number


def whole(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an integer from `low` to `high`."""
    try:
        number = operator.index(value)
    except TypeError:
        number = low - 1
    if not low <= number <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value}.")
    return number


def as_band(band: Any) -> Band:
    """`band` as a low and a high frequency."""
    try:
        low, high = map(float, band)
    except (TypeError, ValueError):
        low = high = math.nan
    if not 0 <= low < high:
        raise InputError(f"A band is a low and a higher frequency in Hz, such as 0.5 and 32, not {band}.")
    return low, high


def number_or_array(values: Floats) -> Any:
    """A plain float for one epoch, the array for several."""
    return float(values) if values.ndim == 0 else values
