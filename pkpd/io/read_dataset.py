"""From one or two tables to a checked dataset."""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eeg_features.errors import InputError
from pkpd.io import times
from pkpd.io.cells import counted, name_key, quoted
from pkpd.io.columns import find_id, find_outputs, find_time, is_none
from pkpd.io.dataset import Array, Dataset, Doses, Samples, Subject
from pkpd.io.dose_records import read_dose_records
from pkpd.io.observations import Observations, as_driver, read_observations
from pkpd.io.output import AnyPath
from pkpd.io.records import Records, Rows, group_rows
from pkpd.io.table import Missing, Table, Where, conditions, listed, read_table


@dataclass(frozen=True, kw_only=True)
class _Choices:
    """What the user said about the columns."""

    id: str | None
    time: str | None
    conc: str | None
    effect: str | None
    time_unit: str | None
    lloq: float | None
    effect_lloq: float | None
    dose: str | None
    pump: str | None
    pump_per: str | None
    syringe: float | None


def read_dataset(
    path: AnyPath | pd.DataFrame,
    *,
    id: str | None = None,
    time: str | None = None,
    conc: str | None = None,
    effect: str | None = None,
    time_unit: str | None = None,
    missing: Missing = None,
    where: Where = None,
    effect_file: AnyPath | pd.DataFrame | None = None,
    lloq: float | None = None,
    effect_lloq: float | None = None,
    dose: str | None = None,
    pump: str | None = None,
    pump_per: str | None = None,
    syringe: float | None = None,
    ignore: str | Iterable[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
) -> Dataset:
    """Read concentrations or doses, and effects, from CSV, TSV, white-space-separated text or .xlsx.

    What was found and skipped is in the dataset's `notes`. Anything ambiguous raises `InputError`.

    Args:
        id, time, conc, effect: Columns, in any case. Usual names are found without them, and "none" says
            that there is no such column. `conc="DVID=1"` means the DV of those rows; likewise `effect`.
        time_unit: "s", "min" or "h". The default is the header's unit, or minutes.
        missing: Codes for "not measured". They apply to the effect, and elsewhere only if they cannot be
            real: with 0, a concentration of 0 stays.
        where: The rows to keep: "COLUMN=VALUE" (also != < <= > >=), a list of such, or a mapping.
        effect_file: A second table, which holds the effects.
        lloq, effect_lloq: Lower limits of quantification, for cells such as "BLQ" and values below them.
        dose: The column of dose amounts, if it is not AMT.
        pump: A column with a pump's rate, which holds until the next row that has one. The rate is per
            `pump_per` (by default the header's unit, or that of the times), and is multiplied by `syringe`.
        ignore: Columns to leave out.
        sheet, encoding: The sheet of a workbook; the encoding of text, if it is not detected.
        decimal, dates: "." or ","; "dmy" or "mdy". Needed only where the file leaves them open.
    """
    choices = _Choices(
        id=id,
        time=time,
        conc=conc,
        effect=effect,
        time_unit=None if time_unit is None else times.time_unit(time_unit),
        lloq=lloq,
        effect_lloq=effect_lloq,
        dose=dose,
        pump=pump,
        pump_per=pump_per,
        syringe=syringe,
    )
    reading: dict[str, Any] = {"missing": listed(missing), "decimal": decimal, "dates": dates}

    def load(source: AnyPath | pd.DataFrame, name: str, sheet: str | None, **selection: Any) -> Table:
        if isinstance(source, pd.DataFrame):
            return Table.from_frame(source, source=name, **reading, **selection)
        return read_table(source, sheet=sheet, encoding=encoding, **reading, **selection)

    if effect_file is None:
        records = _understand(load(path, "the table", sheet, where=where, ignore=ignore), choices, alone=True)
        return _assemble(records, records)
    tables = [load(path, "the table", sheet), load(effect_file, "the table of effects", None)]
    return _assemble(*_understand_both(tables, choices, where, listed(ignore)))


def _understand(table: Table, choices: _Choices, *, alone: bool) -> Records:
    outputs = [name for name in (choices.conc, choices.effect) if name and "=" not in str(name)]
    named = [*outputs, *filter(None, (choices.dose, choices.pump))]
    id_column = find_id(table, choices.id, [*named, choices.time or ""])
    time_column = find_time(table, choices.time, [*named, id_column or ""])
    keys = [name for name in (id_column, time_column) if name]
    subjects = group_rows(table, id_column)
    if time_column:
        clock = times.read_times(
            table, time_column, list(subjects.values()), unit=choices.time_unit, alone=alone
        )
    else:
        clock = times.Times(np.arange(len(table), dtype=float), "min")
    doses = read_dose_records(
        table,
        clock.unit,
        taken=[*keys, *outputs],
        dose=choices.dose,
        pump=choices.pump,
        pump_per=choices.pump_per,
        syringe=choices.syringe,
    )
    if time_column is None and (doses.present or not alone or choices.time_unit):
        raise _not_found(table, "the time", "--time")
    conc, effect = find_outputs(
        table,
        choices.conc,
        choices.effect,
        dosed=doses.present,
        observed=~doses.event & ~doses.given,
        taken=[*keys, *doses.columns],
    )
    if conc and effect and str(conc) == str(effect):
        raise InputError(f"{table.source}: {conc} is given as both the concentration and the effect.")
    if not (conc or doses.present or is_none(table, choices.conc)):
        raise _not_found(table, "the concentration", "--conc (or doses with --dose or --pump)")
    if not (effect or (conc and doses.present) or is_none(table, choices.effect)):
        raise _not_found(table, "the effect", "--effect")
    records = Records(
        table,
        id_column,
        time_column,
        subjects,
        clock,
        doses,
        conc and read_observations(table, conc, effect, doses, is_effect=False, lloq=choices.lloq),
        effect and read_observations(table, effect, conc, doses, is_effect=True, lloq=choices.effect_lloq),
    )
    records.check()
    return records


def _not_found(table: Table, role: str, flag: str) -> InputError:
    return InputError(
        f"{table.source}: found no column for {role}. Name it with {flag}. "
        f"The columns are {quoted(table.columns, 40)}."
    )


def _understand_both(
    tables: list[Table], choices: _Choices, where: Where, ignore: list[str]
) -> tuple[Records, Records]:
    """Read the table of concentrations and that of effects. An option applies wherever its column is."""
    tests = conditions(where)
    for name in [*(test.column for test in tests), *ignore, choices.id, choices.time]:
        if name and not any(table.matching(name) or is_none(table, name) for table in tables):
            tables[0].column(name)
    both, filtered = [], []
    for table, own in zip(
        tables,
        (
            replace(choices, effect="none"),
            replace(choices, conc="none", dose=None, pump=None, pump_per=None, syringe=None),
        ),
        strict=True,
    ):
        own_tests = [test for test in tests if table.matching(test.column)]
        filtered.append(len(own_tests))
        table = table.where(own_tests).without(filter(table.matching, ignore))
        if own.id and not (table.matching(own.id) or is_none(table, own.id)):
            own = replace(own, id=None)
        if own.time and not table.matching(own.time):
            own = replace(own, time=None)
        both.append(_understand(table, own, alone=False))
    drug, effects = _same_subjects(*both)
    if effects.doses.given.any():
        effects.table.note(f"The doses in {effects.table.source} are not used; those in the first table are.")
    if drug.times.calendar != effects.times.calendar:
        raise InputError(
            f"One of {drug.table.source} and {effects.table.source} has clock times and the other elapsed "
            "times, so they cannot be aligned. Write both alike."
        )
    if filtered[0] != filtered[1]:
        picked, rest = (drug, effects) if filtered[0] > filtered[1] else (effects, drug)
        rest.table.note(
            f"{rest.table.source} lacks a column of --where: all rows of the chosen subjects are used."
        )
        rest = replace(rest, subjects={s: rows for s, rows in rest.subjects.items() if s in picked.subjects})
        drug, effects = (picked, rest) if picked is drug else (rest, picked)
    return drug, effects


def _same_subjects(drug: Records, effects: Records) -> tuple[Records, Records]:
    pair = [drug, effects]
    for index, (records, other) in enumerate((pair, pair[::-1])):
        if records.id_column is None and other.id_column is not None:
            if len(other.subjects) > 1:
                raise InputError(
                    f"{records.table.source} has no id column, and {other.table.source} has "
                    f"{len(other.subjects)} subjects. Add the column, or pick the subject with --where "
                    f"{other.id_column}=VALUE."
                )
            records = replace(
                records, subjects=dict(zip(other.subjects, records.subjects.values(), strict=True))
            )
            return (records, effects) if index == 0 else (drug, records)
    if not drug.subjects.keys() & effects.subjects.keys():
        raise InputError(
            f"{drug.table.source} ({quoted(drug.subjects, 3)}) and {effects.table.source} "
            f"({quoted(effects.subjects, 3)}) have no subject in common. Spell the ids alike."
        )
    return drug, effects


def _assemble(drug: Records, effects: Records) -> Dataset:
    sources = [drug] if drug is effects else [drug, effects]
    timed = drug.time_column is not None
    unit = "h" if drug.times.unit in ("h", "d") else "min"
    covariates, varying = _merged_covariates(sources)
    subjects = tuple(
        replace(_timed(name, drug, effects, unit) if timed else _paired(name, drug), covariates=values)
        for name, values in covariates.items()
    )

    notes = [records.describe() for records in sources]
    notes += [note for records in sources for note in records.table.notes]
    if drug.times.calendar:
        notes.append("Time runs from each subject's first row.")
    if not timed and drug.conc and drug.effect:
        lone = int(drug.effect.present.sum()) - sum(len(subject.effect) for subject in subjects)
        notes += [f"Skipped {counted(lone, 'effect')} without a concentration in the same row."] * bool(lone)
    totals = {
        noun: sum(len(getattr(subject, part)) for subject in subjects)
        for noun, part in (("dose", "doses"), ("concentration", "conc"), ("effect", "effect"))
    }
    needed = (effects, effects.effect, "effect") if not drug.doses.present else None
    for records, observations, noun in filter(None, (needed, (drug, drug.conc, "concentration"))):
        if observations and not totals[noun] and not drug.doses.present:
            raise InputError(
                f"{records.table.source}: {observations.output} has no usable {noun}. Check the column and "
                f"--missing. {' '.join(records.table.notes)}".rstrip()
            )
    found = ", ".join(counted(total, noun) for noun, total in totals.items() if total)
    notes.append(f"Read {counted(len(subjects), 'subject')}: {found or 'no observations'}.")
    if empty := [s.id for s in subjects if not _usable(s, drug, effects)]:
        notes.append(f"Nothing to fit for {counted(len(empty), 'subject')}: {quoted(empty)}.")
    if simulated := any(records.table.simulated for records in sources):
        notes.append("These data are simulated.")

    checksums = "".join(records.table.checksum for records in sources)
    return Dataset(
        subjects,
        time_unit=unit if timed else None,
        conc_label=_label(drug.table, drug.conc, "Concentration"),
        effect_label=_label(effects.table, effects.effect, "Effect"),
        simulated=simulated,
        source=" and ".join(records.table.source for records in sources),
        checksum=checksums if drug is effects else hashlib.sha256(checksums.encode()).hexdigest(),
        notes=tuple(dict.fromkeys(notes)),
        varying=varying,
    )


def _usable(subject: Subject, drug: Records, effects: Records) -> bool:
    if drug.doses.present:
        return bool(len(subject.conc) or len(subject.effect))
    return bool((len(subject.conc) or not drug.conc) and (len(subject.effect) or not effects.effect))


def _label(table: Table, observations: Observations | None, default: str) -> str:
    if observations is None:
        return default
    name = observations.output.column
    if observations.output.selector or name_key(name) in ("dv", default.lower(), "conc"):
        unit = "" if observations.output.selector else table.unit(name)
        return f"{default} ({unit})" if unit else default
    return table.label(name)


def _merged_covariates(sources: list[Records]) -> tuple[dict[str, dict[str, float | str]], tuple[str, ...]]:
    merged: dict[str, dict[str, float | str]] = {}
    varying: list[str] = []
    for records in sources:
        covariates, own_varying = records.covariates()
        varying += own_varying
        for subject, values in covariates.items():
            known = merged.setdefault(subject, {})
            varying += [name for name, value in values.items() if known.setdefault(name, value) != value]
    excluded = dict.fromkeys(varying)
    constant = {
        s: {name: v for name, v in values.items() if name not in excluded} for s, values in merged.items()
    }
    return constant, tuple(excluded)


def _timed(name: str, drug: Records, effects: Records, unit: str) -> Subject:
    rows, effect_rows = drug.timed_rows(name), effects.timed_rows(name)
    time, effect_time = _on_one_clock(drug.times, rows, effects.times, effect_rows)
    doses: Doses = Doses()
    first_row: dict[float, float] = {}
    if drug.doses.present and len(rows):
        doses, first_row = drug.doses.of_subject(rows, time, max([time[-1], *effect_time[-1:]]))

    def in_unit(values: Array) -> Array:
        return times.converted(values, drug.times.unit, unit)

    def samples(observations: Observations | None, rows: Rows, time: Array, ordered: bool) -> Samples:
        if observations is None:
            return Samples()
        keep = observations.present[rows]
        rows, time = rows[keep], time[keep]
        predose = np.zeros(len(rows), bool)
        if first_row:
            # A sample in a dose's own row, or in another file, is taken to precede the dose.
            dose_row = np.array([first_row.get(moment, -1) for moment in time.tolist()])
            predose = (rows if ordered else 0) <= dose_row
        return Samples(in_unit(time), observations.values[rows], observations.censored[rows], predose)

    conc = samples(drug.conc, rows, time, True)
    return Subject(
        name,
        conc if drug.doses.present else as_driver(conc, name),
        samples(effects.effect, effect_rows, effect_time, effects is drug),
        Doses(in_unit(doses.time), doses.amount, in_unit(doses.duration)),
    )


def _on_one_clock(first: times.Times, rows: Rows, second: times.Times, other: Rows) -> tuple[Array, Array]:
    """One subject's sorted times in two tables, in the first table's unit and from one origin."""
    a, b = first.values[rows], second.values[other]
    if not first.calendar:
        return a, times.converted(b, second.unit, first.unit)
    if len(a) and len(b) and not (first.dated and second.dated):
        b = b + times.DAY * np.round((a[0] - b[0]) / times.DAY)
    origin = min([*a[:1], *b[:1]], default=0.0)
    a, b = (times.converted(np.round(seconds - origin, 6), "s", first.unit) for seconds in (a, b))
    return a, b


def _paired(name: str, records: Records) -> Subject:
    """Without times, an effect belongs to the concentration in its row, and rows are numbered."""
    rows = records.subjects[name]
    for observations in filter(None, (records.conc, records.effect)):
        rows = rows[~np.isnan(observations.values[rows])]
    conc, effect = (
        Samples(np.arange(len(rows)), found.values[rows], found.censored[rows]) if found else Samples()
        for found in (records.conc, records.effect)
    )
    return Subject(name, as_driver(conc, name, timed=False), effect)
