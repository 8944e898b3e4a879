import numpy as np
import pytest


@pytest.fixture(scope="session")
def eeg():
    """Makes EEG-like signals in microvolts. A seed gives the same waveform at every rate from 100 Hz up."""

    def make(seconds=120, rate=125, *, slope=1.0, alpha=3.0, sd=20.0, seed=0):
        hertz = np.arange(1, 47 * seconds) / seconds
        size = (
            (1 + hertz) ** -slope * (1 + alpha * np.exp(-((hertz - 10) ** 2) / 8)) / (1 + (hertz / 25) ** 2)
        )
        lines = size * (hertz > 0.5) * np.exp(2j * np.pi * np.random.default_rng(seed).random(len(hertz)))
        signal = np.fft.irfft(np.append(0, lines), round(seconds * rate))
        return signal * sd / signal.std()

    return make
