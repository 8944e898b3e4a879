"""MATLAB files: v7.3 through h5py, earlier ones through SciPy."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from pkpd.io.eeg.arrays import array_channels
from pkpd.io.eeg.channel import Channel

_RATE_NAMES = {"fs", "srate", "sfreq", "fsample", "samplerate", "samplingrate", "samplingfrequency"}
_NOT_NUMBERS = (b"char", b"logical")


@dataclass(frozen=True)
class _Variable:
    name: str  # a struct's field is "struct.field"
    shape: tuple[int, ...]
    load: Callable[[Any], Any]

    @property
    def is_rate(self) -> bool:
        return (
            self.name.rpartition(".")[2].lower().replace("_", "") in _RATE_NAMES and np.prod(self.shape) == 1
        )


def channels(path: Path) -> list[Channel]:
    variables = list(_hdf5_variables(path) if h5py.is_hdf5(path) else _classic_variables(path))
    rates = {float(np.ravel(one.load(()))[0]) for one in variables if one.is_rate}
    rate = rates.pop() if len(rates) == 1 and 0 < min(rates) < np.inf else None
    return [channel for one in variables for channel in array_channels(one.name, one.shape, one.load, rate)]


def _hdf5_variables(path: Path) -> list[_Variable]:
    def load(name: str, index: Any) -> Any:
        with h5py.File(path) as file:
            return file[name][index]

    def visit(name: str, item: Any) -> None:
        # Visiting follows no links, and samples that are stored in other files are left alone.
        if (
            isinstance(item, h5py.Dataset)
            and item.dtype.kind in "iuf"
            and item.attrs.get("MATLAB_class") not in _NOT_NUMBERS
            and not (name.startswith("#") or item.external or item.is_virtual)
        ):
            variables.append(_Variable(name.replace("/", "."), item.shape, partial(load, name)))

    variables: list[_Variable] = []
    with h5py.File(path) as file:
        file.visititems(visit)
    return variables


def _classic_variables(path: Path) -> Iterator[_Variable]:
    from scipy.io import loadmat

    def walk(prefix: str, struct: Mapping[str, Any]) -> Iterator[_Variable]:
        for name, value in struct.items():
            if isinstance(value, Mapping):
                yield from walk(f"{prefix}{name}.", value)
            elif isinstance(value, np.ndarray | int | float) and not name.startswith("__"):
                array = np.asarray(value)
                if array.dtype.kind in "iuf":
                    yield _Variable(prefix + name, array.shape, array.__getitem__)

    with path.open("rb") as stream:
        return walk("", loadmat(stream, simplify_cells=True))
