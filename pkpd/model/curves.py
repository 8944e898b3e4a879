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


_NO_DRUG = 1e-250


@dataclass(frozen=True)
class Curve:
    equation: str
    parameters: tuple[str, ...]
    evaluate: Evaluate


def _hill(
    columns: Indices,
    conc: Array,
    counts: Indices,
    parameters: Array,
    value: Array,
    slope: Array,
    jacobian: Array,
) -> None:
    """E0 + Emax Ce^γ / (C50^γ + Ce^γ). Without a column, Emax is −E0, γ is 1, and γ above C50 is γ.

    NumPy takes the logarithms and exponentials between the kernels, as it does several at once.
    """
    np.log(np.maximum(conc, _NO_DRUG, out=slope), out=slope)
    _hill_exponents(columns, counts, parameters, slope, value)
    np.exp(value, out=value)
    _hill_values(columns, conc, counts, parameters, value, slope, jacobian)


@kernel
def _hill_exponents(
    columns: Indices, counts: Indices, parameters: Array, logarithm: Array, exponent: Array
) -> None:
    """Turn `logarithm` from ln Ce into ln(Ce / C50), and fill in −γ times that."""
    stop = 0
    for row in range(len(counts)):
        start, stop = stop, stop + counts[row]
        log_c50, (below, above) = math.log(parameters[row, columns[1]]), _steepness(columns, parameters[row])
        log_ratio, out = logarithm[start:stop], exponent[start:stop]
        for j in range(len(out)):
            log_ratio[j] -= log_c50
            power = -(above if log_ratio[j] > 0.0 else below) * log_ratio[j]
            out[j] = 600.0 if power > 600.0 else -600.0 if power < -600.0 else power


@kernel
def _steepness(columns: Indices, parameters: Array) -> tuple[float, float]:
    below = parameters[columns[2]] if columns[2] >= 0 else 1.0
    return below, parameters[columns[3]] if columns[3] >= 0 else below


@kernel
def _hill_values(
    columns: Indices,
    conc: Array,
    counts: Indices,
    parameters: Array,
    value: Array,
    slope: Array,
    jacobian: Array,
) -> None:
    """On entry, `value` holds (C50 / Ce)^γ and `slope` holds ln(Ce / C50). Simple loops vectorise."""
    emax_at, c50_at, gamma_at, above_at = columns[0], columns[1], columns[2], columns[3]
    stop = 0
    for row in range(len(counts)):
        start, stop = stop, stop + counts[row]
        e0, per_c50 = parameters[row, 0], 1.0 / parameters[row, c50_at]
        emax, (below, above) = (
            parameters[row, emax_at] if emax_at >= 0 else -e0,
            _steepness(columns, parameters[row]),
        )
        ce, effect, log_ratio = conc[start:stop], value[start:stop], slope[start:stop]
        by_e0, by_c50 = jacobian[0, start:stop], jacobian[c50_at, start:stop]
        for j in range(len(ce)):
            # Without drug nothing depends on C50, γ or ke0, although the slope is infinite for γ < 1.
            share = 0.0 if ce[j] <= _NO_DRUG else 1.0 / (1.0 + effect[j])
            by_e0[j] = 1.0 if ce[j] <= _NO_DRUG else effect[j] * share
            effect[j], by_c50[j] = share, emax * share * by_e0[j]
        for column, low, high in ((gamma_at, 1.0, 1.0 if above_at < 0 else 0.0), (above_at, 0.0, 1.0)):
            if column >= 0:
                by_gamma = jacobian[column, start:stop]
                for j in range(len(ce)):
                    by_gamma[j] = by_c50[j] * log_ratio[j] * (high if log_ratio[j] > 0.0 else low)
        for j in range(len(ce)):
            by_log_ce = by_c50[j] * (above if log_ratio[j] > 0.0 else below)
            log_ratio[j], by_c50[j] = by_log_ce / (ce[j] + _NO_DRUG), -by_log_ce * per_c50
        if emax_at < 0:
            for j in range(len(ce)):
                effect[j] = e0 * by_e0[j]
        else:
            by_emax = jacobian[emax_at, start:stop]
            for j in range(len(ce)):
                by_e0[j], by_emax[j], effect[j] = 1.0, effect[j], e0 + emax * effect[j]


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
