"""`pkpd.fit`: checks the input once, and hands it to the chosen estimator."""

import os
import re
import time
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import partial
from importlib import import_module

from threadpoolctl import threadpool_limits

from eeg_features.errors import InputError, unknown
from pkpd.fitting.doubts import doubts
from pkpd.fitting.preparation import prepare
from pkpd.fitting.result import ONE_BY_ONE, Fit, Options
from pkpd.io.dataset import Dataset
from pkpd.model.description import Model
from pkpd.model.population import residuals_of

Estimator = Callable[[Dataset, Model, Options], Fit]

# Each method's module and function. They load on use: the Bayesian one takes seconds.
_METHODS = {
    "individual": ("individual", "fit_individually"),
    "pooled": ("frequentist", "fit_pooled"),
    "two-step": ("frequentist", "fit_two_step"),
    "foce": ("frequentist", "fit_foce"),
    "bayes": ("bayes", "fit_bayes"),
    "nonparametric": ("nonparametric", "fit_nonparametric"),
}


def fit(
    dataset: Dataset,
    model: Model | str | os.PathLike[str] | None = None,
    method: str = "individual",
    *,
    window: tuple[float, float] | None = None,
    seed: int = Options.seed,
    profile: bool = Options.profile,
    jobs: int = Options.jobs,
    draws: int = Options.draws,
    tune: int = Options.tune,
    chains: int = Options.chains,
    progress: bool = Options.progress,
) -> Fit:
    """Fit `model` (a `Model` or a model file; by default the paper's) to `dataset`.

    `method` is "individual", "nonparametric", "pooled", "two-step", "foce" or "bayes". `window` limits the
    observations that are fitted, in the dataset's time unit, while the whole history drives them.
    Individual fits give profile intervals if `profile`, and use `jobs` processes. The sampler runs `chains`
    of `tune` + `draws` steps from `seed`, showing its `progress`.
    """
    if method not in _METHODS:
        raise unknown("method", method, _METHODS)
    if profile and method != "individual":
        raise InputError("Profile intervals are for --method individual.")
    if min(draws, tune) < 20 or chains < 2 or seed < 0:
        raise InputError(
            "The sampler needs 2 chains or more, 20 draws and tuning steps or more, and a seed from 0."
        )
    options = Options(
        seed=seed, profile=profile, jobs=jobs, draws=draws, tune=tune, chains=chains, progress=progress
    )
    dataset, model, remarks = prepare(dataset, model, method, window)
    module, function = _METHODS[method]
    estimator: Estimator = getattr(import_module(f"pkpd.fitting.{module}"), function)

    began = time.perf_counter()
    if method in ONE_BY_ONE:
        result = estimator(dataset, model, options)
    else:
        run = partial(_in_two_stages, estimator) if model.sequential else estimator
        with threadpool_limits(1, user_api="blas"):  # the matrices are tiny, and threads only get in the way
            result = run(dataset, model, options)
    stated = {key: value for key, value in asdict(options).items() if key not in ("jobs", "progress")}
    if method != "bayes":
        stated = {key: stated[key] for key in ("seed", "profile")}
    return replace(
        result,
        options=stated | {"window": window and list(window)},
        statistics={**result.statistics, "seconds": time.perf_counter() - began},
        notes=(*remarks.notes, *result.notes),
        warnings=(*remarks.warnings, *result.warnings, *doubts(result)),
    )


def _in_two_stages(estimator: Estimator, dataset: Dataset, model: Model, options: Options) -> Fit:
    """The disposition from the concentrations alone; then the effect, with those population values held."""
    from pkpd.fitting.frequentist import joined

    concentrations = replace(
        dataset, subjects=tuple(replace(each, effect=each.effect[:0]) for each in dataset.subjects)
    )
    first = estimator(concentrations, model.disposition_only(), options)
    renamed = {name: f"conc_{name}" for name in residuals_of(first.model)["conc"].parameters}

    def reworded(texts: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(re.sub(r"\w+", lambda word: renamed.get(word[0], word[0]), each) for each in texts)

    first = replace(
        first,
        population=first.population.replace({"parameter": renamed}),
        notes=reworded(first.notes),
        warnings=reworded(first.warnings),
        tables={
            key: each.rename(columns=renamed).replace({"parameter": renamed})
            for key, each in first.tables.items()
        },
    )
    held = {name: value for name, value in first.estimates.items() if name not in model.fixed}
    second = estimator(dataset, replace(model.without(set(held)), fixed={**model.fixed, **held}), options)
    note = (
        "The disposition was fitted first and then held, so the intervals of the effect's parameters "
        "leave out the uncertainty of its population values."
    )
    return replace(joined(first, second, list(held)), notes=(*first.notes, *second.notes, note))
