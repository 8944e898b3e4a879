"""What every reader of EEG hands over."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from eeg_features.checks import Floats
from eeg_features.errors import InputError

MOST_SAMPLES = 500_000_000  # 4 GB of memory; three weeks at 256 Hz


@dataclass(frozen=True)
class Samples:
    """A channel's evenly spaced values, with NaN in gaps, and what the file says about their clock."""

    values: Floats
    rate: float | None = None
    start: float = 0.0
    simulated: bool = False
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Channel:
    """A channel that has not been read yet. `unit` is None in formats that have no place for one."""

    name: str
    read: Callable[[], Samples]
    unit: str | None = None
    rate: float | None = None


def says_simulated(text: str) -> bool:
    return re.search(r"(?<![a-z])simulated(?![a-z])", text.lower()) is not None


def check_length(count: float) -> None:
    if not count <= MOST_SAMPLES:
        raise InputError(
            f"the channel spans {count:,.0f} samples, gaps included, which is past the limit of "
            f"{MOST_SAMPLES:,}. Check its times, or split the recording."
        )


def blank(count: float) -> Floats:
    """A channel of `count` samples that are all still missing."""
    check_length(count)
    return np.full(round(count), np.nan)
