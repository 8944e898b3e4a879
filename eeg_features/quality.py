"""Which stretches of a recording can be trusted, and whether its amplitude is that of EEG in microvolts."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from eeg_features.checks import Floats

OK = "ok"
MAX_AMPLITUDE = 300.0  # µV

_PLAUSIBLE_SD = (0.2, 200.0)  # µV; from deep suppression to a child's slow waves
_USUAL_SD = 15.0  # µV
_NEGLIGIBLE = 1e-4  # of the amplitude limit: far below any amplifier's own noise
_CLIPPED_SHARE = 0.02
_COARSE_STEPS = 16


def assess(epochs: Floats, rate: float, max_amplitude: float) -> NDArray[np.str_]:
    """Name each unfiltered epoch "ok", or else the first that applies of these.

    missing: a sample is NaN or infinite.
    flat: the value stays the same for 2 s, or within one step of the converter for 4 s, as it does while a
        monitor checks its leads. Suppressed EEG is small but moves more than that, and is "ok".
    clipped: 2 % of the samples pile up at the top or the bottom of the epoch's range.
    high-amplitude: a sample lies more than `max_amplitude` from the epoch's straight-line trend.
    """
    missing = ~np.isfinite(epochs).all(-1)
    epochs = np.where(np.expand_dims(missing, -1), 0.0, epochs)
    span = np.ptp(epochs, axis=-1)
    moves = np.abs(np.diff(epochs))
    step = moves.min(-1, where=moves > 0, initial=np.inf)
    flat = (
        (span < _NEGLIGIBLE * min(max_amplitude, MAX_AMPLITUDE))
        | _stays_within(epochs, np.zeros(len(epochs)), round(2 * rate))
        | _stays_within(epochs, np.where(step < max_amplitude / 200, 2.5 * step, 0), round(4 * rate))
    )
    # A small signal that is coarsely quantised also sits at its extremes, without being clipped.
    wide = (span >= _COARSE_STEPS * step) | (span > max_amplitude / 3)
    margin = np.maximum(span / 20, np.minimum(1.5 * step, span / 2))
    clipped = wide & (_piles_up(epochs, moves, margin) | _piles_up(-epochs, moves, margin))
    large = np.abs(detrend(epochs)).max(-1) > max_amplitude
    return np.select([missing, flat, clipped, large], ["missing", "flat", "clipped", "high-amplitude"], OK)


def blank_flat_and_clipped(signal: Floats, rate: float) -> float:
    """Overwrite each flat or clipped stretch of 4 s with NaN; returns how many seconds that was."""
    length = max(4, round(4 * rate))
    stretches = signal[: len(signal) // length * length].reshape(-1, length)
    blanked = 0
    for first in range(0, len(stretches), 500):
        block = stretches[first : first + 500]
        bad = np.isin(
            assess(block, rate, amplitude_limit(typical_amplitude(block.ravel(), rate))), ("flat", "clipped")
        )
        block[bad] = np.nan
        blanked += int(bad.sum())
    return blanked * length / rate


def is_plausible(amplitude: float) -> bool:
    """Whether EEG in microvolts could have this typical amplitude. One that is unknown (NaN) could."""
    return not (amplitude < _PLAUSIBLE_SD[0] or amplitude > _PLAUSIBLE_SD[1])


def amplitude_limit(amplitude: float, microvolts: float = MAX_AMPLITUDE) -> float:
    """The limit of `microvolts` in the signal's own unit, which is guessed if it cannot be microvolts."""
    return microvolts if is_plausible(amplitude) else microvolts * amplitude / _USUAL_SD


def typical_amplitude(signal: Floats, rate: float) -> float:
    """The median SD about the trend of 2 s stretches spread over the recording; NaN if none varies."""
    stretches = sample_stretches(signal, max(4, round(2 * rate)))
    return float(np.median(detrend(stretches).std(-1))) if len(stretches) else np.nan


def sample_stretches(signal: Floats, length: int, most: int = 2000) -> Floats:
    """Up to `most` evenly spread stretches of `length` samples, leaving out the missing and the constant."""
    length = min(length, len(signal))
    stretches = sliding_window_view(signal, length)[::length]
    with np.errstate(invalid="ignore"):
        span = np.ptp(stretches, axis=-1)
    (usable,) = np.nonzero(np.isfinite(span) & (span > 0))
    return stretches[usable[:: len(usable) // most + 1]]


def detrend(epochs: Floats) -> Floats:
    """Each epoch minus its least-squares straight line. Unlike SciPy's, it lets NaN through."""
    ramp = np.arange(epochs.shape[-1]) - (epochs.shape[-1] - 1) / 2
    centred = epochs - epochs.mean(-1, keepdims=True)
    return centred - np.einsum("...i,i", centred, ramp / (ramp @ ramp))[..., None] * ramp


def _stays_within(epochs: Floats, spans: Floats, length: int) -> NDArray[np.bool_]:
    """Whether some `length` samples in a row span no more than the epoch's entry in `spans`."""
    from scipy.ndimage import maximum_filter1d, minimum_filter1d

    found = np.zeros(len(epochs), bool)
    length = max(2, length)
    if length > epochs.shape[-1]:
        return found
    # Such a stretch covers one of these half-length tiles, and nearly every epoch is cleared by them.
    half = length // 2
    count = epochs.shape[-1] // half
    tiles = epochs[:, : count * half].reshape(len(epochs), count, half)
    (suspects,) = np.nonzero(np.ptp(tiles, axis=-1).min(-1) <= spans)
    moving = maximum_filter1d(epochs[suspects], length) - minimum_filter1d(epochs[suspects], length)
    found[suspects] = moving[:, half : half + epochs.shape[-1] - length + 1].min(-1) <= spans[suspects]
    return found


def _piles_up(epochs: Floats, moves: Floats, margin: Floats) -> NDArray[np.bool_]:
    """Whether more samples rest at the maximum than lie just below it, which no rounded crest does."""
    top = epochs.max(-1, keepdims=True)
    at_top = epochs == top
    count = at_top.sum(-1)
    just_below = (epochs >= top - margin[:, None]).sum(-1) - count
    rests = (at_top[:, 1:] & (moves == 0)).sum(-1)
    return (count >= _CLIPPED_SHARE * epochs.shape[-1]) & (count > just_below) & (rests >= 3)
