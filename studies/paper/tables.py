"""The paper's tables, each beside what was published and, for a simulation, the truth."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from studies.paper import design
from studies.paper.analysis import Study
from studies.paper.design import LABELS, Setting, in_the_paper
from studies.paper.scoring import ke0_in_doubt
from studies.signed_rank import wilcoxon

_MEANINGS = {
    "e0": "ApEn when awake",
    "ke0": "effect-site rate constant, /min",
    "c50": "concentration at half of E0, {unit}",
    "gamma": "steepness",
    **{f"omega_{name}": f"between-patient SD of ln {name}" for name in ("e0", "ke0", "c50", "gamma")},
    "sigma": "residual SD of ApEn",
}


def tables(study: Study) -> dict[str, pd.DataFrame]:
    """Every table, by the stem of its file."""
    return {
        "table1": _population(study),
        "table2": _settings(study, design.GRID),
        "epoch_length": _settings(study, design.BY_EPOCH_LENGTH),
        "pk": study.scores[study.scores.measure.isin(list(LABELS))].reset_index(drop=True),
        "summary": _summary(study),
        "wilcoxon": _tests(study),
    }


def _population(study: Study) -> pd.DataFrame:
    table = pd.DataFrame({"parameter": list(_MEANINGS)})
    table["meaning"] = [
        text.format(unit=study.conc_unit or "in the data's unit") for text in _MEANINGS.values()
    ]
    for prefix, fit in (("", study.two_step), ("bayes_", study.bayes)):
        for column in ("estimate", "se", "lower", "upper"):
            values = fit.population.set_index("parameter")[column] if fit else {}
            table[prefix + column] = table.parameter.map(values).astype(float)
    # Alone among the intervals, this one would count every epoch as new evidence.
    table.loc[table.parameter == "sigma", ["bayes_se", "bayes_lower", "bayes_upper"]] = np.nan
    table["published"] = np.nan
    table["truth"] = table.parameter.map(_truth(study)).astype(float)
    if "apen" in study.baseline.values:
        table.loc[table.parameter == "e0", "estimate"] = study.baseline.values["apen"]
        table = table[table.parameter != "omega_e0"]
    return table.reset_index(drop=True)


def _truth(study: Study) -> dict[str, float]:
    """Only ke0 has a truth: the simulator's C50 and γ shape the spectrum, not ApEn's curve."""
    logs = np.log(true_ke0(study)).astype(float)
    return {"ke0": np.exp(logs.mean()), "omega_ke0": logs.std()}


def true_ke0(study: Study) -> pd.Series:
    """The simulator's ke0 for each patient who was analysed; NaN for real patients."""
    known = pd.Series({member.id: member.true_ke0 for member in study.cohort.patients}, dtype=float)
    return known[[patient.id for patient in study.patients]]


def _settings(study: Study, settings: Sequence[Setting]) -> pd.DataFrame:
    by_name = study.scores.groupby("measure")
    rows = []
    for setting in settings:
        scores = by_name.get_group(setting.name)
        rows.append(
            {
                **setting._asdict(),
                "pk": scores.pk.mean(),
                "pk_sd": scores.pk.std(),
                "patients": scores.pk.count(),
                "ke0_in_doubt": ke0_in_doubt(scores).sum(),
                "published": design.PUBLISHED_SETTINGS.get(setting, np.nan),
            }
        )
    return pd.DataFrame(rows)


def _summary(study: Study) -> pd.DataFrame:
    pk, r2 = study.by_measure("pk"), study.by_measure("r2")
    theirs = pk.columns.to_series().map(in_the_paper)
    columns = {
        "patients": pk.count(),
        "pk": pk.mean(),
        "pk_sd": pk.std(),
        "pk_held_out": study.by_measure("pk_held_out").mean(),
        "pk_true_ce": study.by_measure("pk_true_ce").mean(),
        "published_pk": theirs.map(design.PUBLISHED_PK),
        "r2": r2.mean(),
        "r2_sd": r2.std(),
        "published_r2": theirs.map(design.PUBLISHED_R2),
    }
    return pd.DataFrame(columns).reset_index()


def _tests(study: Study) -> pd.DataFrame:
    tests = wilcoxon(study.by_measure("pk"), reference="apen")
    return tests.assign(published=tests.measure.map(in_the_paper).map(design.PUBLISHED_TESTS))
