"""Channels in a bare array, which has neither names nor a clock."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pkpd.io.eeg.channel import Channel, Samples, check_length

SHORTEST = 16  # anything shorter is a setting or a label


def array_channels(
    name: str, shape: tuple[int, ...], load: Callable[[tuple[Any, ...]], Any], rate: float | None = None
) -> list[Channel]:
    """The rows or columns of a vector or matrix, with time along its longer axis. `load` takes an index."""
    axes = sorted((axis for axis, size in enumerate(shape) if size != 1), key=lambda axis: -shape[axis])
    if len(axes) not in (1, 2) or shape[axes[0]] < SHORTEST or 0 in shape:
        return []

    def read(row: int) -> Samples:
        check_length(shape[axes[0]])
        index = tuple(slice(None) if axis == axes[0] else row * (axis in axes) for axis in range(len(shape)))
        return Samples(np.array(load(index), dtype=float), rate)

    if len(axes) == 1:
        return [Channel(name, partial(read, 0))]
    return [Channel(f"{name}[{row + 1}]", partial(read, row)) for row in range(shape[axes[1]])]
