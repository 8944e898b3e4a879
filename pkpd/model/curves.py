"""Effect curves: the effect as a function of the concentration at its site.

A new curve is one entry in `CURVES`.
"""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from eeg_features.compiled import kernel
from eeg_features.errors import InputError
from pkpd.io.dataset import Array
from pkpd.model.packing import Indices

# (conc, points per row, parameters per row, value, derivative by conc, jacobian): fills in the last three.
# The curve's own parameters are the first columns of the parameters and the first rows of the jacobian.
Evaluate = Callable[[Array, Indices, Array, Array, Array, Array], None]


@dataclass(frozen=True)
class Curve:
    equation: str
    parameters: tuple[str, ...]
    evaluate: Evaluate


@kernel
def _hill(
    columns: Indices,
    conc: Array,
    counts: Indices,
    parameters: Array,
    value: Array,
    slope: Array,
    jacobian: Array,
) -> None:
    """E0 + Emax Ce^γ / (C50^γ + Ce^γ). Without a column, Emax is −E0, γ is 1, and γ above C50 is γ."""
    emax_at, c50_at, gamma_at, above_at = columns[0], columns[1], columns[2], columns[3]
    stop = 0
    for row in range(len(counts)):
        e0, per_c50 = parameters[row, 0], 1.0 / parameters[row, c50_at]
        emax = parameters[row, emax_at] if emax_at >= 0 else -e0
        gamma_below = parameters[row, gamma_at] if gamma_at >= 0 else 1.0
        gamma_above = parameters[row, above_at] if above_at >= 0 else gamma_below
        start, stop = stop, stop + counts[row]
        # The logarithms and the exponentials each get a loop, in which the processor overlaps them.
        for j in range(start, stop):
            slope[j] = math.log(max(conc[j] * per_c50, 1e-280))
        for j in range(start, stop):
            value[j] = math.exp(min(-(gamma_above if slope[j] > 0.0 else gamma_below) * slope[j], 700.0))
        for j in range(start, stop):
            log_ratio, present = slope[j], conc[j] * per_c50 > 1e-280
            gamma = gamma_above if log_ratio > 0.0 else gamma_below
            # Without drug nothing depends on C50, γ or ke0, although the slope is infinite for γ < 1.
            share = 1.0 / (1.0 + value[j]) if present else 0.0
            rest = value[j] * share if present else 1.0
            steepness = emax * share * rest
            value[j] = e0 + emax * share if emax_at >= 0 else e0 * rest
            slope[j] = steepness * gamma / conc[j] if present else 0.0
            jacobian[0, j] = 1.0 if emax_at >= 0 else rest
            jacobian[c50_at, j] = -steepness * gamma * per_c50
            if emax_at >= 0:
                jacobian[emax_at, j] = share
            if gamma_at >= 0:
                jacobian[above_at if above_at >= 0 and log_ratio > 0.0 else gamma_at, j] = (
                    steepness * log_ratio
                )
            if math.isnan(conc[j]):
                value[j] = math.nan


def _hill_curve(equation: str, *parameters: str) -> Curve:
    slots = ("emax", "c50", "gamma", "gamma_above")
    columns = np.array([parameters.index(name) if name in parameters else -1 for name in slots], np.int64)
    return Curve(equation, parameters, lambda *arrays: _hill(columns, *arrays))


@kernel
def _linear(
    conc: Array, counts: Indices, parameters: Array, value: Array, slope: Array, jacobian: Array
) -> None:
    j = 0
    for row in range(len(counts)):
        for _ in range(counts[row]):
            value[j], slope[j] = parameters[row, 0] + parameters[row, 1] * conc[j], parameters[row, 1]
            jacobian[0, j], jacobian[1, j] = 1.0, conc[j]
            j += 1


_FRACTIONAL = "E = E0 (1 − Ce^γ / (C50^γ + Ce^γ))"
_SIGMOID = "E = E0 + Emax Ce^γ / (C50^γ + Ce^γ)"
_TWO_SLOPES = ", with another γ above C50"

CURVES = {
    "fractional": _hill_curve(_FRACTIONAL, "e0", "c50", "gamma"),
    "sigmoid": _hill_curve(_SIGMOID, "e0", "emax", "c50", "gamma"),
    "emax": _hill_curve("E = E0 + Emax Ce / (C50 + Ce)", "e0", "emax", "c50"),
    "linear": Curve("E = E0 + slope Ce", ("e0", "slope"), _linear),
    "fractional-two-slope": _hill_curve(_FRACTIONAL + _TWO_SLOPES, "e0", "c50", "gamma", "gamma_above"),
    "sigmoid-two-slope": _hill_curve(_SIGMOID + _TWO_SLOPES, "e0", "emax", "c50", "gamma", "gamma_above"),
}


def own_curve(function: Callable[..., Any]) -> Curve:
    """A curve from the user's `function(ce, a, b, ...)`, differentiated numerically."""
    names = tuple(inspect.signature(function).parameters)[1:]
    if not names:
        raise InputError("A curve function takes the concentration and then its parameters: f(ce, a, b).")

    def evaluate(
        conc: Array, counts: Indices, parameters: Array, value: Array, slope: Array, jacobian: Array
    ) -> None:
        for stop, count, row in zip(np.cumsum(counts), counts, parameters, strict=True):
            part = slice(stop - count, stop)
            arguments = [conc[part], *row[: len(names)]]
            with np.errstate(all="ignore"):  # a search tries wild values, and discards what is not finite
                value[part] = function(*arguments)
                for k, target in enumerate([slope, *jacobian[: len(names)]]):
                    step = 1e-6 * np.abs(arguments[k]) if k == 0 else 1e-6 * (abs(arguments[k]) or 1.0)
                    up, down = (
                        [*arguments[:k], arguments[k] + move, *arguments[k + 1 :]] for move in (step, -step)
                    )
                    target[part] = np.where(step > 0, (function(*up) - function(*down)) / (2 * step), 0.0)

    return Curve(f"E = {getattr(function, '__name__', 'f')}(Ce, {', '.join(names)})", names, evaluate)
