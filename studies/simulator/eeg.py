"""Raw frontal EEG at a given depth of anaesthesia. No measure is simulated; they are all computed from this.

Depth runs from 0 (awake) to 1, as a sigmoid of the effect-site concentration.
"""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from eeg_features.filtering import band_pass

Array = NDArray[np.float64]
Concentration = TypeVar("Concentration", float, Array)

RATE = 125.0
RESOLUTION = 0.1  # µV

# Desflurane's effect on the spectral edge (Rehberg et al., Anesthesiology 1999;91:397): /min, vol%, slope.
KE0, C50, GAMMA = 0.61, 3.48, 0.86

# The typical patient's spectrum at five concentrations, shaped after the median spectra of 16 surgical
# patients (Ma, figshare 5589841) at about BIS 90, 70, 50 and 30; the last row continues the trend. BIS 50
# is put at 6.8 vol%, as found during surgery (Röpcke et al., Anesthesiology 2001;94:390).
_KNOTS_HZ = (0.5, 2.0, 4.0, 8.0, 12.0, 20.0, 32.0, RATE / 2)
_SPECTRA = {  # vol%: µV²/Hz of the background at each knot, the alpha peak's µV²/Hz, and its frequency
    0.0: ((8.0, 4.0, 2.2, 1.4, 1.0, 0.65, 0.45, 0.3), 0.7, 10.0),
    3.0: ((6.0, 4.0, 3.0, 2.8, 2.5, 0.9, 0.12, 0.06), 3.0, 11.5),
    6.8: ((15.0, 9.0, 7.0, 5.0, 3.0, 0.65, 0.08, 0.04), 5.0, 9.7),
    9.6: ((35.0, 24.0, 17.0, 7.0, 2.7, 0.4, 0.06, 0.03), 8.0, 7.3),
    16.0: ((90.0, 55.0, 25.0, 6.0, 1.6, 0.2, 0.03, 0.02), 6.0, 6.0),
}
_ALPHA_WIDTH_HZ = 1.3
_SUPPRESSION = {9.0: 0.0, 16.0: 0.8}  # vol%: the share of time that the typical patient is suppressed
_BURST_CYCLE_S = 8.0
_SUPPRESSED_GAIN = 0.08
_AMPLIFIER_NOISE = 0.5  # µV, before the band-pass
_HOP = 256


def depth(ce: Concentration, c50: float = C50, gamma: float = GAMMA) -> Concentration:
    """The fraction of the greatest effect."""
    return ce**gamma / (c50**gamma + ce**gamma)


def drift(count: int, step_s: float, *, sd: float, memory_s: float, rng: np.random.Generator) -> Array:
    """A stationary Gaussian wander, whose autocorrelation falls to 1/e in `memory_s`."""
    kept = np.exp(-step_s / memory_s)
    shocks = rng.normal(0, sd, count)
    shocks[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], shocks)


def record_eeg(time_s: Array, depths: Array, samples: int, rng: np.random.Generator) -> Array:
    """One person's EEG in µV at `RATE`, from their depth over time: band-limited, and then quantised."""
    frame_depths = np.interp(np.arange(samples // _HOP + 2) * _HOP / RATE, time_s, depths)
    cortex = _coloured_noise(_power_spectra(frame_depths, rng), rng)[:samples]
    cortex *= _burst_envelope(np.interp(np.arange(samples) / RATE, time_s, depths), rng)
    analogue = band_pass(cortex + rng.normal(0, _AMPLIFIER_NOISE, samples), RATE)
    return RESOLUTION * np.round(analogue / RESOLUTION)


def _power_spectra(depths: Array, rng: np.random.Generator) -> Array:
    """The one-sided power density of each frame, with this person's own amplitude and alpha rhythm."""
    anchors = [depth(ce) for ce in _SPECTRA]
    table = np.log([(*background, *alpha) for background, *alpha in _SPECTRA.values()])
    logs = PchipInterpolator(anchors, table)(np.minimum(depths, anchors[-1]))
    hertz = np.fft.rfftfreq(2 * _HOP, 1 / RATE)
    background = np.exp(PchipInterpolator(_KNOTS_HZ, logs[:, :-2], axis=1)(hertz))

    waxing = drift(len(depths), _HOP / RATE, sd=0.4, memory_s=20, rng=rng)
    height = np.exp(logs[:, -2] + waxing + rng.normal(0, 0.4))
    centre = np.exp(logs[:, -1] + rng.normal(0, 0.06))
    alpha = height[:, None] * np.exp(-0.5 * ((hertz - centre[:, None]) / _ALPHA_WIDTH_HZ) ** 2)
    return (background + alpha) * rng.lognormal(0, 0.4)


def _coloured_noise(power: Array, rng: np.random.Generator) -> Array:
    """Gaussian noise from half-overlapping frames. Frame k is centred on sample k × hop."""
    white = np.fft.rfft(rng.normal(size=(len(power), 2 * _HOP)))
    # The squares of overlapping sine windows add up to one, so the power has no ripple.
    window = np.sin(np.pi * (np.arange(2 * _HOP) + 0.5) / (2 * _HOP))
    frames = np.fft.irfft(white * np.sqrt(power * RATE / 2)) * window
    return (frames[:-1, _HOP:] + frames[1:, :_HOP]).ravel()


def _burst_envelope(depths: Array, rng: np.random.Generator) -> Array:
    """1 in a burst and small in suppression, which takes its share of each irregular cycle."""
    share = np.interp(depths, [depth(ce) for ce in _SUPPRESSION], list(_SUPPRESSION.values()))
    pace = np.exp(drift(len(depths), 1 / RATE, sd=0.5, memory_s=_BURST_CYCLE_S, rng=rng))
    phase = np.cumsum(pace) / (RATE * _BURST_CYCLE_S) % 1
    return uniform_filter1d(np.where(phase < share, _SUPPRESSED_GAIN, 1.0), round(RATE / 5))
