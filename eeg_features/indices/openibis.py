"""The openibis index of Connor (Anesth Analg 2022;135:855-864), at two values a second."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy.signal import butter, lfilter
from scipy.special import expit

from eeg_features.checks import Floats
from eeg_features.filtering import resample, runs
from eeg_features.quality import detrend
from eeg_features.smoothing import trailing_mean

RATE = 128
HISTORY = 80.0  # s: the 63 s of the suppression ratio, and time for the filter to settle
_STRIDE = 64
_FIRST_TIME = 4.75  # s: when the newest sample of the first step arrives
_SPECTRUM_STEPS, _SUPPRESSION_STEPS = 60, 126


def openibis_at(signal: Floats, rate: float, times: Floats) -> Floats:
    """The latest index at each of `times`, for EEG in microvolts at any rate, with NaN in gaps."""
    x = np.full(round((len(signal) / rate + _FIRST_TIME + 2) * RATE), np.nan)
    for start, stop in runs(np.isfinite(signal)):
        if stop - start > rate:
            stretch = resample(signal[start:stop], rate, RATE)
            x[round(start / rate * RATE) :][: len(stretch)] = stretch
    steps = np.floor((times - _FIRST_TIME) * RATE / _STRIDE).astype(int)
    return np.where(steps >= 0, openibis(x)[np.maximum(steps, 0)], np.nan)


def openibis(x: Floats) -> Floats:
    """The index at every step of EEG in microvolts at 128 Hz. Steps that touch a gap are left out."""
    steps = len(x) // _STRIDE - 12
    excursion = np.abs(detrend(_windows(x, 416, 128, steps))).max(-1)
    quiet = np.where(np.isnan(excursion), np.nan, excursion <= 5)
    ratio = 100 * trailing_mean(quiet, _SUPPRESSION_STEPS)
    valid = sliding_window_view(np.pad(quiet == 0, (3, 0)), 4).all(-1)
    power = np.where(np.expand_dims(valid, -1), _spectra(x, steps), np.nan)

    level = trailing_mean(_decibels(power), _SPECTRUM_STEPS)  # bin k lies at k / 2 Hz
    middle = level[:, 22:41]
    upper_half = middle >= np.median(middle, axis=-1, keepdims=True)
    middle_level = (middle * upper_half).sum(-1) / np.maximum(upper_half.sum(-1), 1)
    neighbours = power[:, :-1] * power[:, 1:]
    concentration = _decibels(np.sqrt(neighbours[:, 79:94].mean(-1) / neighbours[:, 1:94].mean(-1)))
    return mix(
        level[:, 60:95].mean(-1) - middle_level,
        _trailing_interquartile_mean(concentration),
        level[:, 1:9].mean(-1) - middle_level,
        ratio,
    )


def mix(sedation: Floats, general: Floats, weighting: Floats, suppression_ratio: Floats) -> Floats:
    """The index from its three spectral components, in dB, and the suppression ratio, in percent."""
    light = _s_curve(sedation, 104.4, 49.4, -13.9, 5.29)
    deep = np.interp(general, (-60.89, -30), (-40, 43.1))
    deep = deep + np.where(general >= -30, _s_curve(general, 61.3, 72.6, -24.0, 3.55), 0)
    weight = np.where(deep < light, np.interp(weighting, (0, 5), (0.5, 1)), 0)
    spectral = np.interp((1 - weight) * light + weight * deep, (-40, 10, 97, 110), (0, 10, 97, 100))
    return blend_with_suppression(spectral, suppression_ratio)


def blend_with_suppression(spectral: Floats, ratio: Floats) -> Floats:
    """From a suppression ratio of 10 % to one of 50 %, the index passes from `spectral` to 50 − ratio / 2."""
    weight = np.interp(ratio, (10, 50), (0, 1))
    return np.where(weight == 1, 0, (1 - weight) * spectral) + weight * (50 - ratio / 2)


def _s_curve(u: Floats, top: float, span: float, middle: float, width: float) -> Floats:
    return top - span * expit((middle - u) / width)


def _decibels(power: ArrayLike) -> Floats:
    return 10 * np.log10(np.maximum(power, 1e-300))


def _windows(x: NDArray, offset: int, length: int, steps: int) -> NDArray:
    """For steps n = 1, 2, ..., the `length` samples from 64 n + `offset`."""
    return sliding_window_view(x, length)[_STRIDE + offset :: _STRIDE][:steps]


def _spectra(x: Floats, steps: int) -> Floats:
    filtered = np.full(len(x), np.nan)
    for start, stop in runs(np.isfinite(x)):
        filtered[start:stop] = lfilter(*butter(2, 0.65, "highpass", fs=RATE), x[start:stop])
    window = np.blackman(256)
    transform = np.fft.rfft(detrend(_windows(filtered, 256, 256, steps)) * window)[:, :128]
    power = 2 * np.abs(transform) ** 2 / (256 * window @ window)
    damping = np.interp(np.arange(128) / 2, (0, 3, 6), (0, 0.25, 1)) ** 2
    power[_windows(_sawtooth_starts(x), 256, 192, steps).any(-1)] *= damping
    return power


def _sawtooth_starts(x: Floats) -> NDArray[np.bool_]:
    """Where half a second begins that looks like a K-complex, whose slow power would mimic depth."""
    template = np.concatenate([np.zeros(59), np.arange(1, 6)])
    template = (template - template.mean()) / template.std() / 64
    mean = np.full(64, 1 / 64)
    variance = np.convolve(x * x, mean, "valid") - np.convolve(x, mean, "valid") ** 2
    likeness = np.maximum(np.convolve(x, template, "valid") ** 2, np.correlate(x, template, "valid") ** 2)
    return (variance > 10) & (likeness > 0.63 * variance)


def _trailing_interquartile_mean(values: Floats) -> Floats:
    padded = np.pad(values, (_SPECTRUM_STEPS - 1, 0), constant_values=np.nan)
    ordered = np.sort(sliding_window_view(padded, _SPECTRUM_STEPS))  # NaN goes last
    count = np.isfinite(ordered).sum(-1, keepdims=True)
    dropped, rank = (count + 1) // 4, np.arange(_SPECTRUM_STEPS)
    kept = (rank >= dropped) & (rank < count - dropped)
    return ordered.sum(-1, where=kept) / np.where(count[:, 0] > 0, kept.sum(-1), np.nan)
