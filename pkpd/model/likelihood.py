"""The residual model's kernels: the deviance with its derivatives, whitening, and its inverse.

The deviance is −2 ln L without the ln 2π of each measured point, as NONMEM counts it. Serial correlation
is an Ornstein-Uhlenbeck process plus white noise, so a scalar Kalman filter makes it linear in time.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import digamma, gammaln

from eeg_features.compiled import kernel
from pkpd.io.dataset import Array
from pkpd.model.packing import Indices, Packed


def deviance(
    observed: Packed,
    rows: Indices,
    value: Array,
    jacobian: Array,
    columns: Indices,
    noise: Array,
    curvature: bool,
) -> tuple[Array, Array, Array, Array]:
    """Each row's deviance, its gradients by `columns` and by `noise`, and the Fisher information.

    `noise` is a `Residual.vector`. The information is zero unless `curvature` is asked for.
    """
    spans = observed.spans[rows]
    total, gradient, by_noise, information = _score(
        spans, observed.time, observed.value, observed.censored, value, jacobian, columns, noise, curvature
    )
    if math.isfinite(nu := noise[4]):
        counts = spans[:, 1] - spans[:, 0]
        total += counts * (2 * gammaln(nu / 2) - 2 * gammaln((nu + 1) / 2) + math.log(nu / 2))
        by_noise[:, 4] += counts * (digamma(nu / 2) - digamma((nu + 1) / 2) + 1 / nu)
    return total, gradient, by_noise, information


@kernel
def _log_tail(z: float) -> tuple[float, float]:
    """ln Φ(z), and its derivative."""
    if z < -30.0:  # Φ underflows; its asymptotic series is exact to rounding here
        w = 1.0 / (z * z)
        series = 1.0 - w * (1.0 - 3.0 * w * (1.0 - 5.0 * w * (1.0 - 7.0 * w)))
        return -0.5 * z * z + math.log(series / (-z * math.sqrt(2 * math.pi))), -z / series
    tail = 0.5 * math.erfc(-z / math.sqrt(2.0))
    return math.log(tail), math.exp(-0.5 * z * z) / (math.sqrt(2 * math.pi) * tail)


@kernel
def _gains(time: Array, tau: float, white: float, table: Array) -> float:
    """Fill in the filter's coefficients, which do not depend on the data, and return Σ ln variance.

    Rows of `table`: the correlation with the previous point, its derivative by tau, the precision of the
    forecast, and the derivatives of the forecast's variance by tau and by white.
    """
    spread, spread_by_tau, spread_by_white = 0.0, 0.0, 0.0
    known_step, carry, carry_by_tau = math.inf, 0.0, 0.0
    total, product, log_variance, settled = 0.0, 1.0, 0.0, False
    for j in range(len(time)):
        if j > 0:
            step = max(time[j] - time[j - 1], 0.0)
            if abs(step - known_step) > 4e-12 * step:
                known_step, settled = step, False
                carry = math.exp(-step / tau)
                carry_by_tau = carry * step / (tau * tau)
            elif settled:  # on a regular grid the filter soon stops changing
                for k in range(5):
                    table[k, j] = table[k, j - 1]
                total += log_variance
                continue
        square = carry * carry
        variance = square * spread + (1.0 - square) * (1.0 - white) + white
        by_tau = square * spread_by_tau + 2.0 * carry * carry_by_tau * (spread - 1.0 + white)
        by_white = square * (spread_by_white + 1.0)
        precision = 1.0 / variance
        table[0, j], table[1, j], table[2, j], table[3, j], table[4, j] = (
            carry,
            carry_by_tau,
            precision,
            by_tau,
            by_white,
        )
        kept = white * precision
        before = spread + spread_by_tau * tau + spread_by_white
        spread, spread_by_tau = white * (1.0 - kept), kept * kept * by_tau
        spread_by_white = 1.0 - 2.0 * kept + kept * kept * by_white
        settled = j > 0 and abs(spread + spread_by_tau * tau + spread_by_white - before) < 1e-15
        log_variance = math.log(variance) if settled else 0.0
        product *= variance
        if product < 1e-200:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@kernel
def _innovations(standard: Array, white: float, table: Array, out: Array) -> None:
    """Fill in what the earlier points do not foretell of each point."""
    level = 0.0
    for j in range(len(standard)):
        kept = white * table[2, j]
        out[j] = standard[j] - table[0, j] * level
        level = standard[j] * (1.0 - kept) + (kept * table[0, j]) * level


@kernel
def _score(
    spans: Indices,
    time: Array,
    observed: Array,
    censored: NDArray[np.int8],
    value: Array,
    jacobian: Array,
    columns: Indices,
    noise: Array,
    curvature: bool,
) -> tuple[Array, Array, Array, Array]:
    sigma, sigma_prop, tau, white, nu = noise[0], noise[1], noise[2], noise[3], noise[4]
    serial, student, free = tau > 0.0, math.isfinite(nu), len(columns)
    totals, gradient = np.zeros(len(spans)), np.zeros((len(spans), free))
    by_noise, information = np.zeros((len(spans), 5)), np.zeros((len(spans), free, free))
    longest = 0
    for row in range(len(spans)):
        longest = max(longest, spans[row, 1] - spans[row, 0])
    table, work, whitened = np.empty((5, longest)), np.empty((6, longest)), np.empty((free, longest))
    per_sd, standard, surprise, pull, weight, scaled = work[0], work[1], work[2], work[3], work[4], work[5]
    out = 0
    for row in range(len(spans)):
        first, n = spans[row, 0], spans[row, 1] - spans[row, 0]
        f, y, side = value[out : out + n], observed[first : first + n], censored[first : first + n]
        total = by_sigma = by_prop = by_tau = by_white = by_nu = 0.0
        inverse_sd, log_variance = 1.0 / sigma, 2.0 * math.log(sigma)
        for j in range(n):
            if sigma_prop > 0.0:
                variance = sigma * sigma + (sigma_prop * f[j]) ** 2
                inverse_sd, log_variance = 1.0 / math.sqrt(variance), math.log(variance)
            per_sd[j], standard[j] = inverse_sd, (y[j] - f[j]) * inverse_sd
            total += log_variance if side[j] == 0 else 0.0
        if serial:
            total += _gains(time[first : first + n], tau, white, table)
            _innovations(standard[:n], white, table, surprise)

        # Backwards, so that each point learns how it moved the forecasts of the later ones.
        later = 0.0
        for j in range(n - 1, -1, -1):
            error, precision = (surprise[j], table[2, j]) if serial else (standard[j], 1.0)
            square, trust = error * error * precision, 1.0
            weight[j] = precision
            if side[j] != 0:
                z = -side[j] * error
                log_tail, hazard = _log_tail(z)
                total -= 2.0 * log_tail
                by_standard, weight[j] = 2.0 * hazard * side[j], hazard * (z + hazard)
            else:
                if student:
                    trust, penalty = (nu + 1.0) / (nu + square), math.log1p(square / nu)
                    total += (nu + 1.0) * penalty
                    by_nu += penalty - trust * square / nu
                    weight[j] *= (nu + 1.0) / (nu + 3.0)
                else:
                    total += square
                by_standard = 2.0 * trust * error * precision
            if serial:
                kept = white * precision
                by_error = by_standard - later * kept
                by_variance = precision * (1.0 - trust * square + later * kept * error)
                by_tau += by_variance * table[3, j]
                by_white += by_variance * table[4, j] - later * precision * error
                if j > 0:
                    by_tau -= (
                        by_error * table[1, j] * (standard[j - 1] - white * table[2, j - 1] * surprise[j - 1])
                    )
                by_standard, later = by_error + later, -by_error * table[0, j]
            by_half_variance = ((2.0 if side[j] == 0 else 0.0) - by_standard * standard[j]) * per_sd[j] ** 2
            by_sigma += by_half_variance
            by_prop += by_half_variance * f[j] * f[j]
            pull[j] = by_half_variance * sigma_prop * sigma_prop * f[j] - by_standard * per_sd[j]
        totals[row] = total
        by_noise[row, 0], by_noise[row, 1] = by_sigma * sigma, by_prop * sigma_prop
        by_noise[row, 2], by_noise[row, 3], by_noise[row, 4] = by_tau, by_white, by_nu

        for a in range(free):
            along = jacobian[columns[a], out : out + n]
            gradient[row, a] = _dot(along, pull)
            if not curvature:
                continue
            for j in range(n):
                whitened[a, j] = scaled[j] = along[j] * per_sd[j]
            if serial:
                _innovations(scaled[:n], white, table, whitened[a])
            for j in range(n):
                scaled[j] = whitened[a, j] * weight[j]
            for b in range(a + 1):
                information[row, a, b] = _dot(scaled[:n], whitened[b])
            if sigma_prop > 0.0:  # the variance tells of the parameters too: FOCE's "interaction"
                for j in range(n):
                    scaled[j] = (
                        2.0 * along[j] * (f[j] * (sigma_prop * per_sd[j]) ** 2) ** 2 if side[j] == 0 else 0.0
                    )
                for b in range(a + 1):
                    information[row, a, b] += _dot(scaled[:n], jacobian[columns[b], out : out + n])
            for b in range(a):
                information[row, b, a] = information[row, a, b]
        out += n
    return totals, gradient, by_noise, information


@kernel
def _dot(left: Array, right: Array) -> float:
    """Over the length of `left`, in four independent sums, which the processor overlaps."""
    a = b = c = d = 0.0
    whole = len(left) // 4 * 4
    for j in range(0, whole, 4):
        a, b = a + left[j] * right[j], b + left[j + 1] * right[j + 1]
        c, d = c + left[j + 2] * right[j + 2], d + left[j + 3] * right[j + 3]
    for j in range(whole, len(left)):
        a += left[j] * right[j]
    return (a + b) + (c + d)


@kernel
def whiten(time: Array, standard: Array, tau: float, white: float) -> Array:
    """Decorrelate each row of `standard`, a series of residuals over their SD at one subject's `time`."""
    if tau == 0.0:
        return standard.copy()
    table, out = np.empty((5, len(time))), np.empty(standard.shape)
    _gains(time, tau, white, table)
    for row in range(len(standard)):
        _innovations(standard[row], white, table, out[row])
        for j in range(len(time)):
            out[row, j] *= math.sqrt(table[2, j])
    return out


@kernel
def colour(time: Array, independent: Array, tau: float, white: float) -> Array:
    """The inverse of `whiten`: give each row of independent draws the serial correlation."""
    if tau == 0.0:
        return independent.copy()
    table, out = np.empty((5, len(time))), np.empty(independent.shape)
    _gains(time, tau, white, table)
    for row in range(len(independent)):
        level = 0.0
        for j in range(len(time)):
            surprise = independent[row, j] / math.sqrt(table[2, j])
            out[row, j] = table[0, j] * level + surprise
            level = out[row, j] - white * table[2, j] * surprise
    return out
