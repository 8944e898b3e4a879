"""Profile likelihood: the deviance along one parameter, with the others refitted."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from pkpd.fitting.newton import Evaluate, minimise
from pkpd.fitting.scale import Scale
from pkpd.io.dataset import Array
from pkpd.model.packing import Indices

_MUCH_FLATTER = 0.6  # of the deviance's rise; for independent residuals, that of an 87 % interval


@dataclass(frozen=True)
class Profile:
    """About the minimum `lowest` at `x`. An interval ends where the deviance is up by its `rise`."""

    evaluate: Evaluate
    scale: Scale
    x: Array
    lowest: float
    rise: Array

    def _heights(self, held: Indices, values: Array, tolerance: float) -> Array:
        """The deviance with coordinates `held` at `values`, one at a time, as a share of their `rise`."""
        bounds = np.repeat(self.scale.bounds[:, None], len(held), axis=1)
        bounds[:, np.arange(len(held)), held] = values
        refit = minimise(self.evaluate, np.tile(self.x, (len(held), 1)), bounds, tolerance)
        return np.minimum((refit.total - self.lowest) / self.rise[held], 1e12)

    def height(self, k: int, value: float) -> float:
        """Below 1 where parameter k's coordinate `value` lies within its interval."""
        return float(self._heights(np.array([k]), np.array([value]), 1e-3 * self.rise[k])[0])

    def too_near(self, ends: Array, checked: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """Which of the `checked` parameters' lower and upper `ends` lie well inside their intervals."""
        near = np.zeros(ends.shape, dtype=bool)
        sides, held = np.nonzero(checked & (ends == np.clip(ends, *self.scale.bounds)))
        if held.size:
            near[sides, held] = self._heights(held, ends[sides, held], 0.05 * self.rise.min()) < _MUCH_FLATTER
        return near

    def end(self, k: int, guess: float) -> float:
        """The interval's end in the direction of `guess`; infinite if the data never rule a value out."""

        @cache
        def excess(
            value: float,
        ) -> float:  # the root of the height is nearly straight, so few steps find its 1
            return np.sqrt(max(self.height(k, value), 0.0)) - 1 if value != self.x[k] else -1.0

        inner, step = self.x[k], float(np.clip(1.5 * guess, -1, 1))
        limit = self.scale.bounds[int(guess > 0), k]
        while inner != limit:
            outer = float(np.clip(inner + step, *self.scale.bounds[:, k]))
            if excess(outer) > 0:
                return optimize.brentq(excess, inner, outer, xtol=2e-3 * abs(step))
            inner, step = outer, 2 * step
        return np.copysign(np.inf, guess)
