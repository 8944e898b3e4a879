import numpy as np
import pandas as pd
import pytest

import pkpd


def _record(rng, *, e0=95.0, c50=3.0, gamma=2.0, ke0=0.3, sigma=2.0, points=120):
    """One subject in three cycles, computed apart from the package's curves."""
    time = np.linspace(0, 90, points)
    conc = np.interp(time, [0, 4, 18, 22, 36, 40, 54, 58, 72, 76, 90], [0, 7, 7, 1, 1, 6, 6, 2, 2, 8, 8])
    ce = pkpd.effect_site(time, conc, ke0) if ke0 else conc
    effect = e0 * c50**gamma / (c50**gamma + ce**gamma) + rng.normal(0, sigma, points)
    return pd.DataFrame({"time": time, "conc": conc, "effect": effect})


@pytest.fixture(scope="session")
def record():
    return lambda seed=0, **truth: _record(np.random.default_rng(seed), **truth)


@pytest.fixture(scope="session")
def cohort():
    """A table of subjects whose C50 and ke0 vary, with C50 falling by 1 % a year of age."""

    def make(subjects=14, points=25, seed=0):
        rng, frames = np.random.default_rng(seed), []
        for number in range(subjects):
            age, eta = rng.uniform(20, 80), rng.normal(0, [0.15, 0.3])
            own = {"c50": 3 * np.exp(eta[0] - 0.01 * (age - 50)), "ke0": 0.3 * np.exp(eta[1])}
            frames.append(_record(rng, points=points, **own).assign(id=number, age=age, sex="FM"[number % 2]))
        return pd.concat(frames, ignore_index=True)

    return make


@pytest.fixture(scope="session")
def pheno(shared, examples):
    model = pkpd.read_model(examples / "phenobarbital.toml")
    return pkpd.fit(pkpd.read_dataset(shared / "phenobarbital/data.csv", **model.data), model, "foce")
