"""EEG measures of anaesthetic effect: arrays in, arrays or a table out."""

from typing import TYPE_CHECKING

from eeg_features.lazy import lazy_exports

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
    "EegWarning": "eeg_features.checks",
    "InputError": "eeg_features.errors",
    "approximate_entropy": "eeg_features.entropy",
    "band_pass": "eeg_features.filtering",
    "extract": "eeg_features.extraction",
    "moving_average": "eeg_features.smoothing",
    "permutation_entropy": "eeg_features.entropy",
    "sample_entropy": "eeg_features.entropy",
    "spectral_edge": "eeg_features.spectrum",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = lazy_exports(__name__, _HOMES)
