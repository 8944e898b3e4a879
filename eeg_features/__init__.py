"""EEG measures of anaesthetic effect: arrays in, arrays or a table out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eeg_features.checks import EegWarning as EegWarning
    from eeg_features.entropy import approximate_entropy as approximate_entropy
    from eeg_features.entropy import permutation_entropy as permutation_entropy
    from eeg_features.entropy import sample_entropy as sample_entropy
    from eeg_features.errors import InputError as InputError
    from eeg_features.extraction import extract as extract
    from eeg_features.filtering import band_pass as band_pass
    from eeg_features.smoothing import moving_average as moving_average
    from eeg_features.spectrum import spectral_edge as spectral_edge

# Names load on first use: every other package imports `eeg_features.errors`, which must cost nothing.
_HOMES = {
    "EegWarning": "checks",
    "InputError": "errors",
    "approximate_entropy": "entropy",
    "band_pass": "filtering",
    "extract": "extraction",
    "moving_average": "smoothing",
    "permutation_entropy": "entropy",
    "sample_entropy": "entropy",
    "spectral_edge": "spectrum",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'eeg_features' has no attribute {name!r}")
    return getattr(import_module(f"eeg_features.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
