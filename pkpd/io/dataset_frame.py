"""A dataset as one table, laid out so that `read_dataset` needs no options to read it back."""

import numpy as np
import pandas as pd

from pkpd.io.cells import name_key, split_unit
from pkpd.io.dataset import Dataset, Samples, Subject

_BEFORE_DOSE, _DOSE, _AFTER_DOSE = range(3)
_KEYS = ["time", "phase", "replicate"]


def to_frame(dataset: Dataset) -> pd.DataFrame:
    """See `Dataset.to_frame`."""
    dosed = any(len(subject.doses) for subject in dataset.subjects)
    frame = pd.concat([_rows(subject, dosed) for subject in dataset.subjects], ignore_index=True)
    columns = ["id"] if dataset.time_unit is None else ["id", "time"]
    if dosed:
        columns += ["amt", "dur"] if (frame["dur"] > 0).any() else ["amt"]
    outputs = [part for part in ("conc", "effect") if frame[part].notna().any()]
    columns += outputs or ["conc"]
    for part in outputs:
        frame[f"{part}_cens"] = frame[f"{part}_cens"].fillna(0).astype(int)
        columns += [f"{part}_cens"] if frame[f"{part}_cens"].any() else []

    names = {"time": f"time_{dataset.time_unit}"}
    for part, label in (("conc", dataset.conc_label), ("effect", dataset.effect_label)):
        if unit := split_unit(label)[1]:
            names[part] = f"{part} ({unit})"
    table = frame[columns].rename(columns=names)
    reserved = {"time", "simulated", *map(name_key, table.columns)}
    for name in dict.fromkeys(name for subject in dataset.subjects for name in subject.covariates):
        values = {subject.id: subject.covariates.get(name, np.nan) for subject in dataset.subjects}
        table[f"covariate {name}" if name_key(name) in reserved else name] = table["id"].map(values)
    return table.assign(simulated=True) if dataset.simulated else table


def _rows(subject: Subject, dosed: bool) -> pd.DataFrame:
    doses = subject.doses
    rows = _sample_rows(subject.conc, "conc").merge(_sample_rows(subject.effect, "effect"), "outer", _KEYS)
    if dosed:
        given = {"time": doses.time, "phase": _DOSE, "amt": doses.amount, "dur": doses.duration}
        rows = pd.concat([rows, pd.DataFrame(given)], ignore_index=True)
    if rows.empty:  # one row without values keeps the subject in the table
        rows = rows.reindex([0]).assign(time=0.0)
    return rows.sort_values(_KEYS, kind="stable").assign(id=subject.id)


def _sample_rows(samples: Samples, name: str) -> pd.DataFrame:
    rows = pd.DataFrame(
        {
            "time": samples.time,
            "phase": np.where(samples.predose, _BEFORE_DOSE, _AFTER_DOSE),
            name: samples.value,
            f"{name}_cens": -samples.censored.astype(float),
        }
    )
    return rows.assign(replicate=rows.groupby(["time", "phase"]).cumcount())
