"""At the door of every estimator: which observations are fitted, and the model's automatic choices."""

import os
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from eeg_features.errors import InputError
from pkpd.io.dataset import Dataset, Samples, Subject
from pkpd.io.observations import as_driver
from pkpd.model.description import Model
from pkpd.model.model_file import read_model
from pkpd.model.parameters import involves_time
from pkpd.model.population import residuals_of
from pkpd.model.residual import Residual

DENSE = 30  # observations a subject, from which residuals are taken to be serially correlated
ONE_BY_ONE = ("individual", "nonparametric")
_RARELY_VARYING = ("delay", "lag", "q2", "v2", "q3", "v3", "gamma_above")


@dataclass
class Remarks:
    """What the user is told: choices that were made, and reasons for doubt."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def some(names: list[str]) -> str:
    """Names for a message, the first ten of them."""
    return ", ".join(names[:10]) + f" and {len(names) - 10} more" * (len(names) > 10)


def prepare(
    dataset: Dataset,
    model: Model | str | os.PathLike[str] | None,
    method: str,
    window: tuple[float, float] | None,
) -> tuple[Dataset, Model, Remarks]:
    """The data that will be fitted, and the model with its automatic choices stated."""
    if not isinstance(dataset, Dataset):
        raise InputError(
            "fit needs a Dataset: use pkpd.read_dataset(path) or pkpd.Dataset.from_frame(frame)."
        )
    if not isinstance(model, Model):
        model = Model() if model is None else read_model(model)
    if callable(model.curve) and method not in ("individual", "pooled"):
        raise InputError(
            "A curve that is a Python function works with the methods 'individual' and 'pooled'."
        )
    remarks = Remarks()
    model = _check_match(dataset, model, remarks)
    dataset = _select_observations(dataset, model, window, remarks)
    dataset = _without_blank_samples(dataset, model, method, remarks)
    if method not in ONE_BY_ONE:
        if unusable := [each.id for each in dataset.subjects if obstacle(model, each)]:
            remarks.warnings.append(f"Left out, as they have nothing to fit: subjects {some(unusable)}.")
            dataset = replace(
                dataset, subjects=tuple(each for each in dataset.subjects if not obstacle(model, each))
            )
        model = _settle_variability(dataset, model, remarks)
    if method != "nonparametric":
        model = _settle_residuals(dataset, model, method, remarks)
        _check_coefficients(dataset, model, method)
    if model.absorption and not {"ka", "v"} & {*model.fixed, *model.start}:
        remarks.notes.append(
            "Absorption and disposition can swap rates without changing the curve (flip-flop). Where they "
            "can, absorption is taken to be the faster. For the other solution, bound ka or give it a start."
        )
    if model.compartments and (undosed := [each.id for each in dataset.subjects if not len(each.doses)]):
        remarks.warnings.append(f"No doses, so a concentration of zero throughout: subjects {some(undosed)}.")
    return dataset, model, remarks


def _settle_variability(dataset: Dataset, model: Model, remarks: Remarks) -> Model:
    spreads = {f"{kind}_{name}": name for kind in ("omega", "sd") for name in model.parameters}
    if len(dataset.subjects) == 1 and not set(spreads) & set(model.fixed):
        remarks.notes.append("With one subject there is no between-subject variability to estimate.")
        correlations = {name for name in model.named if name.partition("_")[0] == "corr"}
        return model.without({*spreads, *correlations}, vary=(), correlate=())
    vary = model.vary
    if vary is None:
        named = {spreads.get(name) for name in model.named}
        usual = {name for name in model.parameters if name not in (*model.fixed, *_RARELY_VARYING)}
        vary = [name for name in model.parameters if name in usual | named | set(model.correlate)]
    none = {name for name in spreads if model.fixed.get(name) == 0}
    if still := [name for name in sorted(none) if spreads[name] in model.correlate]:
        raise InputError(f"{still[0]} is fixed at 0, so {spreads[still[0]]} cannot be correlated.")
    if vary and (
        idle := [name for name in sorted(model.named - none) if spreads.get(name, vary[0]) not in vary]
    ):
        raise InputError(f"The model names {idle[0]}, but {spreads[idle[0]]} does not vary. Add it to vary.")
    return model.without(none, vary=[name for name in vary if name not in map(spreads.get, none)])


def _check_match(dataset: Dataset, model: Model, remarks: Remarks) -> Model:
    """Refuse data that the model cannot describe. Data without times get a direct effect."""
    source = f"{dataset.source}: " if dataset.source else ""
    has = {
        part: any(len(getattr(each, part)) for each in dataset.subjects)
        for part in ("conc", "effect", "doses")
    }
    if dataset.time_unit is None:
        if model.link.startswith("turnover") or model.delay or "ke0" in {*model.fixed, *model.bounds}:
            raise InputError(
                f"{source}this model needs times, and the data have none. Name them with --time."
            )
        if model.link != "direct":
            remarks.notes.append("The data have no times, so the effect is direct: there is no ke0.")
            vary = None if model.vary is None else [name for name in model.vary if name != "ke0"]
            model = replace(model, link="direct", vary=vary)
    elif (unit := model.data.get("default_time_unit")) and (unit == "h") != (dataset.time_unit == "h"):
        clash = (
            f"the model is written for times in {unit!r}, but the data were read in {dataset.time_unit!r}."
        )
        if timed := [name for name in sorted(model.named) if involves_time(name)]:
            raise InputError(
                f"{source}{clash} Convert {some(timed)} in the model, or correct the data's unit."
            )
        remarks.warnings.append(f"The results' unit of time may be wrong: {clash}")
    if model.compartments and not has["doses"]:
        raise InputError(f"{source}the model has compartments, but the data have no doses (AMT, or --pump).")
    if not model.compartments and has["doses"] and not (has["conc"] and has["effect"]):
        raise InputError(
            f"{source}the data give doses, so they need a model file with compartments (--model)."
        )
    if model.has_effect and not has["effect"]:
        raise InputError(f"{source}there are no effects. Name them with --effect, or set curve = 'none'.")
    if not has["conc"] and (not model.compartments or not model.has_effect or model.sequential):
        raise InputError(f"{source}there are no concentrations. Name them with --conc.")
    if not model.compartments and has["doses"]:
        remarks.warnings.append(
            "The model has no compartments: the doses are unused, and the concentrations drive it."
        )
    for each in model.covariates:
        if each.column.lower() in map(str.lower, dataset.varying):
            raise InputError(
                f"{source}the covariate {each.column!r} changes within a subject. Give one value for each."
            )
    return replace(model, covariates=[each.referenced(_usable(dataset, model)) for each in model.covariates])


def _usable(dataset: Dataset, model: Model) -> list[Subject]:
    return [each for each in dataset.subjects if not obstacle(model, each)] or list(dataset.subjects)


def _select_observations(
    dataset: Dataset, model: Model, window: tuple[float, float] | None, remarks: Remarks
) -> Dataset:
    """Keep the observations in the window whose concentration is known. The history stays whole."""
    start, end = window or (-np.inf, np.inf)
    if not start < end:
        raise InputError(f"The window must start before it ends; got {start:g} to {end:g}.")

    def inside(samples: Samples) -> Samples:
        return samples[
            (samples.time >= start - 1e-12 * abs(start)) & (samples.time <= end + 1e-12 * abs(end))
        ]

    subjects, unknown = [], {}
    for each in dataset.subjects:
        effect = inside(each.effect) if model.has_effect else Samples()
        conc = inside(each.conc)
        if not model.compartments:
            conc = as_driver(each.conc, each.id) if len(each.doses) else each.conc
            last = np.inf if model.interpolation == "constant" else conc.time.max(initial=-np.inf)
            known = (effect.time >= conc.time.min(initial=np.inf)) & (effect.time <= last)
            if not known.all():
                unknown[each.id] = int((~known).sum())
            effect = effect[known]
        subjects.append(replace(each, effect=effect, conc=conc))
    if unknown:
        remarks.warnings.append(
            f"{sum(unknown.values())} effects are not fitted, as they lie before the first or after the last "
            f"concentration (subjects {some(list(unknown))})."
        )
    if not any(len(each.effect if model.has_effect else each.conc) for each in subjects):
        cause = (
            f"in the window {start:g} to {end:g} {dataset.time_unit}"
            if window
            else "within the concentrations' times"
        )
        raise InputError(f"No observation lies {cause}. Check the times and their unit.")
    if window:
        remarks.notes.append(f"Only observations from {start:g} to {end:g} {dataset.time_unit} are fitted.")
    return replace(dataset, subjects=tuple(subjects))


def _without_blank_samples(dataset: Dataset, model: Model, method: str, remarks: Remarks) -> Dataset:
    """Before any drug the prediction is zero, and so is the variance of a proportional residual.

    A combined residual gets there too if all such samples are exactly 0: its likelihood has no maximum then.
    """
    if not model.compartments or method == "nonparametric":
        return dataset
    key, sigma = ("conc_residual", "conc_sigma") if model.has_effect else ("residual", "sigma")
    text = getattr(model, key)
    size = _usual_size("conc", key, method) if text == "auto" else Residual.parse(text).size
    if size == "additive" or (size == "combined" and sigma in model.fixed):
        return dataset
    blanks = [_before_any_drug(model, each) for each in dataset.subjects]
    if size == "combined":
        samples = [each.conc[blank] for each, blank in zip(dataset.subjects, blanks, strict=True)]
        noisy = [each.value[each.censored == 0].any() for each in samples]
        blanks = [
            blank & (each.conc.censored == 0) & (not (own if method in ONE_BY_ONE else any(noisy)))
            for each, blank, own in zip(dataset.subjects, blanks, noisy, strict=True)
        ]
    if count := sum(blank.sum() for blank in blanks):
        reason = (
            "the residual is proportional" if size == "proportional" else "as exact zeros, they have no noise"
        )
        remarks.notes.append(f"{count} concentrations from before any drug are not fitted: {reason}.")
    subjects = (
        replace(each, conc=each.conc[~blank]) for each, blank in zip(dataset.subjects, blanks, strict=True)
    )
    return replace(dataset, subjects=tuple(subjects))


def _before_any_drug(model: Model, subject: Subject) -> NDArray[np.bool_]:
    doses, conc = subject.doses, subject.conc
    first = doses.time.min(initial=np.inf)
    at_once = not (model.absorption or model.lag) and (doses.duration[doses.time == first] == 0).any()
    return ~((conc.time > first) | ((conc.time == first) & ~conc.predose & at_once))


def _usual_size(output: str, key: str, method: str) -> str:
    return "additive" if output == "effect" or (method == "individual" and key == "residual") else "combined"


def _check_coefficients(dataset: Dataset, model: Model, method: str) -> None:
    """Refuse the covariates' coefficients that these data and this method cannot tell."""
    subjects = _usable(dataset, model)
    for covariate in model.covariates:
        own = covariate.terms(subjects)
        free = [term for term in own if term.name not in model.fixed]
        if method in ONE_BY_ONE:  # covariates only matter where they set a subject's fixed parameter
            if free and covariate.parameter in model.fixed:
                raise InputError(
                    f"One subject cannot tell {free[0].name}. Fix it, or use a population method."
                )
        elif not own or any(np.ptp(term.contrast) == 0 for term in free):
            raise InputError(
                f"{covariate.name} cannot be estimated: the covariate is the same for all subjects."
            )


def obstacle(model: Model, subject: Subject) -> str:
    """Why this subject cannot be fitted at all; empty if nothing is in the way."""
    if not (len(subject.effect) * model.has_effect + len(subject.conc) * bool(model.compartments)):
        return "too few points: none"
    if not model.compartments and not len(subject.conc):
        return "too few points: no concentrations"
    return ""


def relies_on_residual_model(method: str, dataset: Dataset) -> bool:
    """A sandwich over enough pooled subjects allows for correlation by itself, as individual fits do."""
    return method in ("foce", "bayes") or (method not in ONE_BY_ONE and len(dataset.subjects) < 5)


def _settle_residuals(dataset: Dataset, model: Model, method: str, remarks: Remarks) -> Model:
    """State the residual model of every output that is fitted, and refuse those that do not apply."""
    outputs = {"residual": "effect" if model.has_effect else "conc"}
    if model.has_effect and model.compartments and any(len(each.conc) for each in dataset.subjects):
        outputs["conc_residual"] = "conc"
    for key, output in outputs.items():
        records = [samples for each in dataset.subjects if len(samples := getattr(each, output))]
        censored = any(each.censored.any() for each in records)
        if getattr(model, key) == "auto":
            text = _usual_size(output, key, method)
            dense = dataset.time_unit and np.median([len(each) for each in records]) >= DENSE
            if dense and relies_on_residual_model(method, dataset) and not censored:
                text += "+serial"
                remarks.notes.append(
                    f"The {output} is densely sampled, so its residuals are modelled as serially correlated "
                    f"({text}). For independent ones, as in the paper, give --residual {text.split('+')[0]}."
                )
            prefix = key.removesuffix("residual")
            others = {*Residual.parse("combined+serial", prefix).parameters} - {
                *Residual.parse(text, prefix).parameters
            }
            if absent := sorted(model.named & others):
                raise InputError(
                    f"The {key} is {text} for these data and this method, which has no {absent[0]}. "
                    f"State a {key} that has."
                )
            model = replace(model, **{key: text})  # type: ignore[arg-type]
        residual = residuals_of(model)[output]
        if censored and (residual.serial or residual.student):
            raise InputError(f"Censored values need independent normal residuals, not {residual}.")
        if residual.serial and dataset.time_unit is None:
            raise InputError("Serially correlated residuals need times, and the data have none.")
        if residual.student and method != "bayes":
            raise InputError("Student-t residuals need --method bayes.")
    return model
