"""An open index that follows the BIS monitor, from past samples only.

Every 2 s, the last 4 s of EEG give a few scale-free inputs. Their means over 40 s go through a small
calibrated network, and burst suppression then pulls the result towards 0. Only 30 Hz and below is read:
above that, amplifiers differ more than patients do.

Each input rises as the EEG speeds up, and no weight is negative, so slowing never raises the index. Left
free, a network learns from eye movements that large slow waves mean wakefulness.
"""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct, idct
from scipy.special import expit

from eeg_features import quality
from eeg_features.checks import Floats
from eeg_features.entropy import approximate_entropy
from eeg_features.indices.openibis import blend_with_suppression
from eeg_features.smoothing import trailing_mean
from eeg_features.spectrum import Spectrum
from eeg_features.suppression import suppressed

# The power of the first band, in Hz, over that of the second.
_RATIOS = {
    "relative high beta": ((24, 30), (1, 30)),
    "beta ratio": ((24, 30), (11, 20)),
    "high beta to low beta": ((24, 30), (15, 24)),
    "high beta to alpha": ((24, 30), (8, 15)),
    "low beta to delta": ((15, 24), (1, 4)),
    "low beta to theta": ((15, 24), (4, 8)),
    "low beta to slow alpha": ((15, 24), (8, 11)),
    "fast alpha to slow alpha": ((11, 15), (8, 11)),
    "alpha to theta": ((8, 15), (4, 8)),
}
INPUTS = (
    *(f"{name}: log10 of {a}-{b} Hz over {c}-{d} Hz" for name, ((a, b), (c, d)) in _RATIOS.items()),
    "approximate entropy",
)

_FRAME, _STEP = 4, 2  # s
_SPECTRUM_FRAMES, _SUPPRESSION_FRAMES = 20, 30
_WAVEFORM_BAND, _WAVEFORM_RATE = (0.5, 30), 125
# Twice the convention, so that low-voltage EEG on a low-gain amplifier is not taken for suppression.
_SHORTEST_SUPPRESSION = 1.0  # s


@dataclass(frozen=True)
class Network:
    """100 × logistic(z · direct + tanh(z hidden + hidden_bias) · output + bias), for standardised inputs z."""

    mean: Floats
    sd: Floats
    direct: Floats
    hidden: Floats
    hidden_bias: Floats
    output: Floats
    bias: Floats

    def standardise(self, inputs: Floats) -> Floats:
        return (inputs - self.mean) / self.sd

    def __call__(self, inputs: Floats) -> Floats:
        z = self.standardise(inputs)
        return 100 * expit(
            z @ self.direct + np.tanh(z @ self.hidden + self.hidden_bias) @ self.output + self.bias
        )


@cache
def calibrated_network() -> Network:
    stored = json.loads(files(__package__).joinpath("bis_like.json").read_text(encoding="utf-8"))
    return Network(**{name: np.array(values) for name, values in stored["network"].items()})


def bis_like_at(signal: Floats, rate: float, times: Floats, max_amplitude: float) -> Floats:
    """The index at each of the ascending `times`, from the samples before it."""
    inputs, suppression_ratio = describe(signal, rate, times, max_amplitude)
    return with_suppression(calibrated_network()(inputs), suppression_ratio)


def with_suppression(spectral: Floats, ratio: Floats) -> Floats:
    """Suppression only ever lowers the index. Where it leaves no spectrum to read, it decides alone."""
    spectral = np.where(np.isnan(spectral) & (ratio > 10), 50 - ratio / 2, spectral)
    return np.minimum(spectral, blend_with_suppression(spectral, ratio))


def describe(signal: Floats, rate: float, times: Floats, max_amplitude: float) -> tuple[Floats, Floats]:
    """The network's inputs and the suppression ratio at each of the ascending `times`."""
    length = int(_FRAME * rate)
    newest = np.floor((times - _FRAME) / _STEP).astype(int)
    first = max(0, newest[0] - _SUPPRESSION_FRAMES)
    starts = (np.arange(first, newest[-1] + 1) * _STEP * rate).astype(np.intp)
    starts = starts[starts + length <= len(signal)]
    # Row 0 stands for "no frame yet".
    inputs, share = np.full((len(starts) + 1, len(INPUTS)), np.nan), np.full(len(starts) + 1, np.nan)
    if len(starts):
        frames = sliding_window_view(signal, length)[starts]
        (good,) = np.nonzero(quality.assess(frames, rate, max_amplitude) == quality.OK)
        if len(good):
            inputs[good + 1], share[good + 1] = _describe_frames(quality.detrend(frames[good]), rate)
    rows = np.clip(newest - first + 1, 0, len(starts))
    return trailing_mean(inputs, _SPECTRUM_FRAMES)[rows], 100 * trailing_mean(share, _SUPPRESSION_FRAMES)[
        rows
    ]


def _describe_frames(frames: Floats, rate: float) -> tuple[Floats, Floats]:
    # Cutting the cosine transform filters and resamples each frame by itself, and so causally.
    low, high = (round(2 * _FRAME * edge) for edge in _WAVEFORM_BAND)
    cosines = dct(frames, norm="forward")[:, :high]
    cosines[:, :low] = 0
    waveforms = idct(cosines, n=_FRAME * _WAVEFORM_RATE, norm="forward")
    quiet = suppressed(waveforms, _WAVEFORM_RATE, _SHORTEST_SUPPRESSION)
    share = quiet[:, _WAVEFORM_RATE:-_WAVEFORM_RATE].mean(-1)  # the frames' middles tile the recording

    spectrum = Spectrum.of(frames, rate)
    bands = {band for pair in _RATIOS.values() for band in pair}
    level = {band: np.log10(spectrum.band_power(band) + 1e-12) for band in bands}
    ratios = [level[faster] - level[slower] for faster, slower in _RATIOS.values()]
    inputs = np.column_stack([*ratios, approximate_entropy(waveforms)])
    # The spectrum of a suppression is the amplifier's noise, which would read as wakefulness.
    inputs[share > 0.5] = np.nan
    return inputs, share
