"""`method="foce"`, `"pooled"` and `"two-step"`: maximum likelihood, with sandwich standard errors."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import stats

from pkpd.fitting.hierarchy import Hierarchy
from pkpd.fitting.marginal import Optimum, maximise, mode_sensitivity
from pkpd.fitting.result import Fit, Options
from pkpd.fitting.tables import individual_table, population_table, predictions_table
from pkpd.fitting.uncertainty import uncertainty_of
from pkpd.io.dataset import Array, Dataset
from pkpd.model.description import Model


def fit_foce(dataset: Dataset, model: Model, options: Options) -> Fit:
    hierarchy = Hierarchy.starting(model, dataset.subjects)
    return _result("foce", dataset, hierarchy, maximise(hierarchy))


def fit_pooled(dataset: Dataset, model: Model, options: Options) -> Fit:
    hierarchy = Hierarchy.starting(model, dataset.subjects).without_variability()
    return _result("pooled", dataset, hierarchy, maximise(hierarchy))


def fit_two_step(dataset: Dataset, model: Model, options: Options) -> Fit:
    """The paper's method: typical values from the pooled fit; then, holding them, the variances."""
    hierarchy = Hierarchy.starting(model, dataset.subjects)
    pooled = hierarchy.without_variability()
    first = _result("pooled", dataset, pooled, maximise(pooled))
    typical = [name for name in pooled.scale.names if name not in pooled.deviance.noise_names]
    held = hierarchy.holding({name: first.estimates[name] for name in typical})
    second = _result("two-step", dataset, held, maximise(held))
    note = "The typical values are those of the pooled fit, so the OFV is not at its minimum, as FOCE's is."
    return replace(joined(first, second, typical), model=model, notes=(*second.notes, note))


def joined(first: Fit, second: Fit, held: list[str]) -> Fit:
    """The fit `second`, in which `held` were fixed at the estimates of `first`, with their uncertainty."""
    population = second.population.set_index("parameter")
    population.loc[held] = first.population.set_index("parameter").loc[held]
    individual, tables, statistics = second.individual.copy(), dict(second.tables), dict(second.statistics)
    for name in set(held) & set(second.model.parameters) - set(second.model.vary or ()):
        individual[[f"{name}_lower", f"{name}_upper"]] = first.individual[[f"{name}_lower", f"{name}_upper"]]
    if "covariance" in tables:
        earlier, later = (each.tables["covariance"].set_index("parameter") for each in (first, second))
        shared = [name for name in held if name in earlier.index]
        tables["covariance"] = pd.concat([earlier.loc[shared, shared], later]).fillna(0.0).reset_index()
        statistics["n_parameters"] += len(held)
    return replace(
        second,
        population=population.reset_index(),
        individual=individual,
        tables=tables,
        statistics=statistics,
        warnings=tuple(dict.fromkeys((*first.warnings, *second.warnings))),
    )


def _result(method: str, dataset: Dataset, hierarchy: Hierarchy, optimum: Optimum) -> Fit:
    model, scale, modes, values = hierarchy.model, hierarchy.scale, optimum.modes, optimum.values
    uncertainty = uncertainty_of(hierarchy, optimum)
    warnings = uncertainty.warnings

    def natural(x: Array) -> Array:
        moved = hierarchy.values(x)
        return np.array([moved[name] for name in scale.names])

    estimates, steps = natural(optimum.x), 1e-6 * np.eye(len(optimum.x))
    jacobian = np.array([(natural(optimum.x + h) - natural(optimum.x - h)) / 2e-6 for h in steps]).reshape(
        steps.shape
    )
    covariance = jacobian.T @ uncertainty.covariance @ jacobian
    se = np.where(uncertainty.known, np.sqrt(np.diag(covariance)), np.nan)
    half_width = uncertainty.reach * se / np.abs(scale.stretch(estimates))
    lower, upper = scale.interval(scale.coordinates(estimates), half_width)
    for k, name in enumerate(scale.names):
        if name in hierarchy.population.correlations:  # Fisher's z
            half = half_width[k] / (1 - estimates[k] ** 2)
            lower[k], upper[k] = np.tanh(np.arctanh(estimates[k]) + np.array([-half, half]))
        elif name.endswith("white"):
            upper[k] = np.minimum(upper[k], 1.0)
    vague = [
        name
        for name, half in zip(scale.names, half_width, strict=True)
        if name in model.parameters and half > 1.6
    ]
    if vague:
        warnings.append(f"Not identified (the interval is too wide to mean anything): {', '.join(vague)}.")
    estimated = dict(zip(scale.names, zip(se, lower, upper, strict=True), strict=True))
    population = population_table(
        [(name, value, *estimated.get(name, [np.nan] * 3)) for name, value in values.items()]
    )

    # A subject's uncertainty is that about its mode, and that of the population it is drawn towards.
    sensitivity = mode_sensitivity(hierarchy, optimum.x, modes) * uncertainty.reach
    variance = np.einsum("npx,xy,npy->np", sensitivity, uncertainty.covariance, sensitivity)
    variance[:, hierarchy.random] += (
        np.diagonal(modes.covariance, axis1=1, axis2=2) * stats.norm.ppf(0.975) ** 2
    )
    intervals = np.full((2, *modes.parameters.shape), np.nan)
    half_widths = np.sqrt(np.where(variance > 0, variance, np.nan))
    intervals[:, :, hierarchy.deviance.columns] = hierarchy.deviance.scale.interval(modes.x, half_widths)

    subjects = dataset.subjects
    predictions = predictions_table(model, subjects, modes.parameters, hierarchy.population.typical(values))
    etas = zip(hierarchy.population.varying, (modes.eta * hierarchy.eta_units).T, strict=True)
    extra = {f"eta_{name}": eta for name, eta in etas} | {"ofv": modes.ofv}
    names = np.array(scale.names, dtype=str)[uncertainty.known].tolist()
    table = pd.DataFrame(covariance[np.ix_(uncertainty.known, uncertainty.known)], names, names)
    return Fit(
        method=method,
        model=model,
        dataset=dataset,
        individual=individual_table(
            model, subjects, modes.parameters, intervals, predictions, [[]] * len(subjects), extra
        ),
        population=population,
        predictions=predictions,
        statistics={"ofv": float(modes.ofv.sum()), "n_parameters": len(scale.names)},
        notes=tuple(uncertainty.notes),
        warnings=tuple(warnings),
        tables={"covariance": table.rename_axis("parameter").reset_index()},
    )
