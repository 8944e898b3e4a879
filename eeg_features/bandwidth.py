"""Whether a recording holds the frequencies that a measure reads. A check returns its objection."""

import numpy as np

from eeg_features.checks import Band, Floats
from eeg_features.quality import detrend, sample_stretches
from eeg_features.spectrum import Spectrum

# Falls in power density, in dB. Between the bands compared, EEG itself falls by up to about 13 dB.
_FILTERED_FALL = 20.0
_FLAT_FALL = 2.0


def beta_is_missing(signal: Floats, rate: float) -> str | None:
    if _fall(signal, rate, (15, 20), (24, 30)) > _FILTERED_FALL:
        return "the EEG seems to be low-passed below 30 Hz, and the index needs all of 1-30 Hz."
    return None


def gamma_is_missing(signal: Floats, rate: float) -> str | None:
    if _fall(signal, rate, (24, 30), (40, 46)) > _FILTERED_FALL:
        return "the 30-47 Hz band is missing (the EEG seems to be low-passed), so the values are too low."
    return None


def gamma_is_missing_or_noise(signal: Floats, rate: float) -> str | None:
    if _fall(signal, rate, (30, 36), (40, 46)) < _FLAT_FALL:
        return (
            "the 30-47 Hz band is flat, so it holds only noise or muscle activity, and the values may be "
            "far too high. bis_like does not use this band."
        )
    return gamma_is_missing(signal, rate)


def _fall(signal: Floats, rate: float, lower: Band, upper: Band) -> float:
    """The median fall in density from one band to the other; NaN where there is nothing to judge by."""
    stretches = sample_stretches(signal, round(4 * rate))
    if not len(stretches) or stretches.shape[-1] < rate:
        return np.nan
    spectrum = Spectrum.of(detrend(stretches), rate)
    before, after = (spectrum.band_power(band) / (band[1] - band[0]) for band in (lower, upper))
    # Beside a pure tone there is only the window's leakage, whose slope says nothing.
    telling = before > 1e-7 * spectrum.power.sum(-1)
    return float(np.median(10 * np.log10(before[telling] / after[telling]))) if telling.any() else np.nan
