"""Desflurane from the vaporiser to the effect site, as an anaesthetist cycles it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

MAC = 6.0  # vol%
LIGHTEST, DEEPEST = 0.5 * MAC, 1.6 * MAC
STEP_S = 2.048

_VAPORISER_MAX = 16.0
_RUN_IN_MIN = 60  # from induction to the opening of the peritoneum, at 1 MAC
_HOLD_MIN = (2.0, 5.0)

# An adult on a circle system, in litres and minutes. Each tissue (vessel-rich organs, muscle, fat) has its
# share of the cardiac output, and a capacity: its volume times its tissue/blood partition coefficient.
_CIRCUIT, _LUNGS, _VENTILATION, _CARDIAC_OUTPUT, _BLOOD_GAS = 6.0, 3.0, 4.0, 5.0, 0.45
_TISSUES = ((0.75, 6.0 * 1.3), (0.19, 33.0 * 2.0), (0.06, 14.5 * 27.0))
_VAPORISER, _INSPIRED, _END_TIDAL, _EFFECT_SITE, _FIRST_TISSUE = range(5)


@dataclass(frozen=True, eq=False)
class Course:
    """Concentrations in vol%, every `STEP_S` seconds."""

    time_s: NDArray[np.float64]
    end_tidal: NDArray[np.float64]
    effect_site: NDArray[np.float64]


def cycle_desflurane(ke0: float, duration_s: float, rng: np.random.Generator) -> Course:
    """Start at 1 MAC, then go down to 0.5 MAC and up to 1.6 MAC in turn, pausing at each."""
    advance = expm(_rates(ke0, fresh_gas=rng.uniform(3.0, 5.0)) * STEP_S / 60)
    state = np.zeros(len(advance))

    def step_towards(target: float) -> NDArray[np.float64]:
        # Over-pressure: the dial is set well beyond the target until the analyser comes near it.
        state[_VAPORISER] = np.clip(target + 8 * (target - state[_END_TIDAL]), 0, _VAPORISER_MAX)
        return advance @ state

    for _ in range(round(_RUN_IN_MIN * 60 / STEP_S)):
        state = step_towards(MAC)

    time_s = STEP_S * np.arange(np.ceil(duration_s / STEP_S) + 1, dtype=np.float64)
    states = np.empty((len(time_s), len(state)))
    target, leave_at = MAC, 60 * rng.uniform(*_HOLD_MIN)
    for index, now in enumerate(time_s):
        states[index] = state
        if now >= leave_at:
            target, leave_at = DEEPEST if target == LIGHTEST else LIGHTEST, np.inf
        elif np.isinf(leave_at) and abs(state[_END_TIDAL] - target) < 0.4:
            leave_at = now + 60 * rng.uniform(*_HOLD_MIN)
        state = step_towards(target)
    return Course(time_s, states[:, _END_TIDAL], states[:, _EFFECT_SITE])


def _rates(ke0: float, fresh_gas: float) -> NDArray[np.float64]:
    """The matrix A of d(state)/dt = A state, per minute. The vaporiser's setting is a constant state."""
    rates = np.zeros((_FIRST_TISSUE + len(_TISSUES),) * 2)
    rates[_INSPIRED, _VAPORISER] = fresh_gas / _CIRCUIT
    rates[_INSPIRED, _END_TIDAL] = _VENTILATION / _CIRCUIT
    rates[_END_TIDAL, _INSPIRED] = _VENTILATION / _LUNGS
    rates[_EFFECT_SITE, _END_TIDAL] = ke0
    for tissue, (share, capacity) in enumerate(_TISSUES, _FIRST_TISSUE):
        rates[_END_TIDAL, tissue] = share * _CARDIAC_OUTPUT * _BLOOD_GAS / _LUNGS
        rates[tissue, _END_TIDAL] = share * _CARDIAC_OUTPUT / capacity
    return rates - np.diag(rates.sum(axis=1))
