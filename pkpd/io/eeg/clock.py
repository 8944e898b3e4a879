"""From a column of times, which may be rounded and have gaps, to a rate and an even grid."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from eeg_features.checks import Floats
from eeg_features.errors import InputError
from pkpd.io.eeg.channel import blank, close_up

_MOST_EXAMINED = 200_000
_COARSE_TOLERANCE = 0.05  # a clock that only shows seconds hides dropped rows
_MOST_DRIFT = 0.02  # of the recording's length


@dataclass(frozen=True)
class Clock:
    """Rows from `firsts[k]` on are consecutive, and go to the grid from `starts[k]` on."""

    rate: float
    origin: float
    firsts: NDArray[np.intp]
    starts: NDArray[np.intp]
    notes: tuple[str, ...]

    def per_sample(self, per_row: int) -> "Clock":
        """The clock of the samples, where each row holds several."""
        return replace(
            self, rate=self.rate * per_row, firsts=self.firsts * per_row, starts=self.starts * per_row
        )

    def place(self, rows: Floats) -> Floats:
        if len(self.firsts) == 1:
            return rows
        grid = blank(self.starts[-1] + len(rows) - self.firsts[-1])
        for start, piece in zip(self.starts, np.split(rows, self.firsts[1:]), strict=True):
            grid[start : start + len(piece)] = piece
        return grid


def typical_step(times: Floats) -> float:
    """Roughly the time from one row to the next, whatever the rounding."""
    stride = max(1, min(len(times) // 8, 5000))
    return float(np.median(np.diff(times[::stride]))) / stride


def read_clock(seconds: Floats, stated_rate: float | None) -> Clock:
    """The clock of rows at these ascending times. `stated_rate` is taken where they cannot contradict it."""
    steps = np.diff(seconds)
    some = steps[:_MOST_EXAMINED]
    if not (some > 0).any():
        raise InputError("its times do not advance. Remove the time column, and give --rate.")
    tick = float(np.percentile(some[some > 0], 90, method="lower"))
    coarse = (some == 0).mean() > 0.1
    (gaps,) = np.nonzero(steps > 1.5 * tick)
    duration = seconds[-1] - seconds[0] - steps[gaps].sum()
    rate = (len(steps) - len(gaps)) / duration
    # The ends of each stretch are known to within the rounding of the times.
    doubt = (tick if coarse else np.ptp(some[some <= 1.5 * tick])) * (len(gaps) + 1) / duration + 1e-9
    del steps, some
    notes = []
    if stated_rate and abs(stated_rate / rate - 1) <= max(doubt, _COARSE_TOLERANCE * coarse):
        if abs(stated_rate / rate - 1) > doubt:
            share = abs(rate / stated_rate - 1)
            notes.append(
                f"The rows come {share:.1%} off the rate that was given; some may have been dropped."
            )
        rate = stated_rate
    elif abs(round(rate) / rate - 1) <= doubt:
        rate = round(rate)

    firsts = np.append(0, gaps + 1)
    lengths = np.diff(firsts, append=len(seconds))
    starts = close_up((seconds[firsts] - seconds[0]) * rate, lengths, slack=0)
    starts = firsts + np.maximum.accumulate(starts - firsts)  # no stretch overwrites the one before
    rows = np.arange(0, len(seconds), len(seconds) // _MOST_EXAMINED + 1)
    on_grid = (rows + (starts - firsts)[np.searchsorted(firsts, rows, "right") - 1]) / rate
    drift = np.abs(seconds[rows] - seconds[0] - on_grid).max()
    if drift > 3 * tick and not notes:
        if drift > _MOST_DRIFT * duration:
            raise InputError(
                f"its times are not evenly spaced: they stray up to {drift:.3g} s from a rate of "
                f"{rate:.4g} Hz. Resample the recording, or split it where the rate changes."
            )
        notes.append(f"The times stray up to {drift:.2g} s from an even grid; the samples are taken as even.")
    return Clock(float(rate), float(seconds[0]), firsts, starts, tuple(notes))
