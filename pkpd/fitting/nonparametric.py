"""The estimator that collapses each subject's loop with no model of the effect."""

import math
from collections.abc import Iterable, Mapping
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

from eeg_features.errors import InputError
from pkpd.fitting.collapse import Collapse, collapse_loop
from pkpd.fitting.result import POPULATION_COLUMNS, PREDICTION_COLUMNS, Fit, Options
from pkpd.io.dataset import Dataset
from pkpd.model.description import Model
from pkpd.parallel import Failure, map_patients


def fit_nonparametric(dataset: Dataset, model: Model, options: Options) -> Fit:
    """Collapse each subject's loop. Of `model`, only `interpolation`, `initial` and ke0's bounds apply."""
    _check_model(dataset, model)
    collapse = partial(
        collapse_loop,
        interpolation=model.interpolation,
        initial=model.initial,
        bounds=model.bounds.get("ke0"),
    )
    outcomes = map_patients(collapse, dataset.subjects, jobs=options.jobs)
    by_id = {subject.id: outcome for subject, outcome in zip(dataset.subjects, outcomes, strict=True)}
    done = {name: outcome for name, outcome in by_id.items() if isinstance(outcome, Collapse)}
    failed = {name: outcome.message for name, outcome in by_id.items() if isinstance(outcome, Failure)}
    if not done:
        raise InputError(
            f"{dataset.source or 'The data'}: no loop can be collapsed. {next(iter(failed.values()))}"
        )

    rows = {name: each.summary() for name, each in done.items()}
    rows |= {name: {"n": 0, "flags": f"not fitted: {reason}"} for name, reason in failed.items()}
    individual = pd.DataFrame([{"id": name} | rows[name] for name in by_id])
    individual = individual.reindex(columns=["id", *next(iter(rows.values()))])
    points = _stacked({name: each.points for name, each in done.items()})
    points = points.assign(output="effect", censored=0, residual=points["observed"] - points["ipred"])
    flagged = individual["id"][individual["flags"] != ""]
    warning = f"{len(flagged)} of {len(individual)} subjects are flagged; see their flags."
    return Fit(
        method="nonparametric",
        model=model,
        dataset=dataset,
        individual=individual,
        population=_population(done.values()),
        predictions=points.reindex(columns=PREDICTION_COLUMNS),
        notes=(
            "No effect curve was assumed, except that it is smooth and only rises or only falls.",
            "The intervals allow for serially correlated noise.",
            "The typical ke0 is the geometric mean over the subjects whose interval has two finite ends.",
        ),
        warnings=(warning,) * bool(len(flagged)),
        tables={"criterion": _stacked({name: each.criterion for name, each in done.items()})},
    )


def _check_model(dataset: Dataset, model: Model) -> None:
    if dataset.time_unit is None:
        raise InputError("A loop needs times, and these data have none. Name their column with --time.")
    if model.compartments or model.link != "effect-site" or model.delay or model.covariates or model.fixed:
        raise InputError(
            "The nonparametric method finds ke0 alone, from measured concentrations. Leave out compartments, "
            "link, delay, covariates and fixed values such as --e0, or use --method individual."
        )


def _stacked(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(frames, names=["id", None]).reset_index(level="id").reset_index(drop=True)


def _population(collapses: Iterable[Collapse]) -> pd.DataFrame:
    logs = np.log([each.ke0 for each in collapses if 0 < each.ke0_lower <= each.ke0_upper < math.inf])
    typical = {"parameter": "ke0", "estimate": np.exp(logs.mean()) if len(logs) else np.nan}
    if len(logs) < 2:
        return pd.DataFrame([typical]).reindex(columns=POPULATION_COLUMNS)
    se = stats.sem(logs)
    lower, upper = np.exp(logs.mean() + se * stats.t.ppf([0.025, 0.975], len(logs) - 1))
    typical |= {"se": typical["estimate"] * se, "lower": lower, "upper": upper}
    spread = {"parameter": "omega_ke0", "estimate": logs.std(ddof=1)}
    return pd.DataFrame([typical, spread], columns=POPULATION_COLUMNS)
