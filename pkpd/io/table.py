"""One reader for every table: a file as it was saved, or a DataFrame, as named columns."""

from __future__ import annotations

import hashlib
import operator
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from eeg_features.errors import InputError, unknown
from pkpd.io.cells import (
    Number,
    counted,
    decimal_marks,
    is_missing,
    name_key,
    parse_number,
    quoted,
    split_unit,
)
from pkpd.io.dataset import Array
from pkpd.io.output import AnyPath
from pkpd.io.table_file import cell_text, read_bytes, read_grid
from pkpd.io.table_layout import clean, column_name, lay_out

Mask = NDArray[np.bool_]
Missing = str | float | Iterable[str | float] | None
Where = str | Iterable[str] | Mapping[str, Any] | None

_CONDITION = re.compile(r"(.+?)\s*(==|!=|<=|>=|=|<|>)\s*(.*)", re.DOTALL)
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_NO = frozenset({"0", "0.0", "0,0", "false", "f", "no", "n", "falsch", "faux"})


@dataclass(frozen=True, eq=False)
class _Column:
    """Each distinct text once, so that it is parsed once."""

    name: str
    unit: str
    labels: list[str]
    codes: NDArray[np.intp]

    @classmethod
    def of(cls, name: str, unit: str, cells: Any, text: Callable[[Any], str] = clean) -> _Column:
        codes, distinct = pd.factorize(cells)
        texts = [text(cell) for cell in distinct] + [""] * bool((codes < 0).any())
        merged, labels = pd.factorize(np.array(texts, dtype=object))
        return cls(name, unit, list(labels), merged[codes])

    @cached_property
    def parsed(self) -> list[Number | None]:
        return [parse_number(label) for label in self.labels]

    def select(self, keep: Mask) -> _Column:
        codes, used = pd.factorize(self.codes[keep])
        return replace(self, labels=[self.labels[code] for code in used], codes=codes)


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns of text, read as numbers on request. `notes` grows as columns are read."""

    source: str
    checksum: str
    _columns: list[_Column]
    _lines: Sequence[Any] | NDArray[Any]
    _separator: str | None = None
    _missing: tuple[str, ...] = ()
    _decimal: str | None = None
    dates: str | None = None
    notes: list[str] = field(default_factory=list)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, *, source: str = "the table", **options: Any) -> Table:
        """A DataFrame as a table, with the options of `read_table`. Messages name rows by its index."""
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"Expected a pandas DataFrame, not {type(frame).__name__}.")
        if frame.empty:
            raise InputError(f"There are no rows in {source}.")
        rows = frame.index.to_flat_index().to_numpy()
        if levels := [name for name in frame.index.names if name is not None and name not in frame.columns]:
            frame = frame.reset_index(levels)
        columns = [
            _Column.of(column_name(str(name), position), "", cells, lambda cell: clean(cell_text(cell)))
            for position, (name, cells) in enumerate(frame.items())
        ]
        digest = hashlib.sha256()
        for column in columns:
            digest.update(repr((column.name, column.labels)).encode() + column.codes.astype("<i8").tobytes())
        return cls(source, digest.hexdigest(), columns, rows)._with_options(**options)

    def __len__(self) -> int:
        return len(self._lines)

    @property
    def columns(self) -> list[str]:
        return [column.name for column in self._columns]

    @property
    def simulated(self) -> bool:
        """Whether a column `simulated` says yes in any row."""
        name = self.find("simulated")
        return name is not None and bool(self.flags(name).any())

    def matching(self, name: str) -> list[str]:
        """The columns that `name` could mean: exactly, or else in any case, or else without the unit."""
        name = column_name(str(name), 0)
        for key in (str, str.casefold):
            if found := [column for column in self.columns if key(column) == key(name)]:
                return found
        unit = split_unit(name)[1]
        alike = [c for c in self.columns if name_key(name) and name_key(c) == name_key(name)]
        return [column for column in alike if not unit or self.unit(column) == unit]

    def column(self, name: str) -> str:
        """The header's spelling of `name`."""
        found = self.matching(name)
        if not found:
            raise InputError(f"{self.source}: {unknown('column', name, self.columns[:100])}")
        if len(found) > 1:
            raise InputError(
                f"{self.source}: {name!r} could be any of {len(found)} columns ({quoted(found)}). "
                "Give them different names, or give the exact one."
            )
        return found[0]

    def find(self, *names: str) -> str | None:
        """The first of `names` that is a column, in the header's spelling."""
        return next((self.column(name) for name in names if self.matching(name)), None)

    def unit(self, name: str) -> str:
        """The unit in the units row or the header's brackets; "" if there is none."""
        column = self._get(name)
        return column.unit or split_unit(column.name)[1]

    def label(self, name: str) -> str:
        """The column's name with its unit, for an axis."""
        column = self._get(name)
        return f"{column.name} ({column.unit})" if column.unit else column.name

    def place(self, row: int) -> str:
        return f"{self.source}, row {self._lines[row]}"

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def refuse(self, rows: Mask, name: str, problem: str) -> None:
        """Raise for the first of `rows`, if any, quoting its cell of column `name` before `problem`."""
        if rows.any():
            row = int(rows.argmax())
            others = f" ({counted(int(rows.sum()), 'row')} in all)" if rows.sum() > 1 else ""
            cell = quoted([self.text(name)[row]])
            raise InputError(f"{self.place(row)}, column {name!r}{others}: {cell} {problem}")

    def levels(self, name: str) -> tuple[list[str], NDArray[np.intp]]:
        """A column's distinct texts, and each row's position among them."""
        column = self._get(name)
        return column.labels, column.codes

    def text(self, name: str) -> NDArray[np.object_]:
        labels, codes = self.levels(name)
        return np.array(labels, dtype=object)[codes]

    def blank(self, name: str) -> Mask:
        """The rows where the cell is empty, or a word for "missing"."""
        words = {code.casefold() for code in self._missing if _code_value(code) is None}
        return self._rows(name, lambda label: is_missing(label) or label.casefold() in words)

    def flags(self, name: str) -> Mask:
        """The rows where a yes-or-no column says yes."""
        return self._rows(name, lambda label: label.lower() not in _NO) & ~self.blank(name)

    def coded(self, values: Array) -> Mask:
        """Which of `values` equal a numeric code for "missing"."""
        return np.isin(values, [code for code in map(_code_value, self._missing) if code is not None])

    def numbers(self, name: str, *, measured: bool = True) -> Array:
        """A column's numbers, NaN where missing. See `readings`; here a limit such as "<5" is refused."""
        values, censored = self.readings(name, measured=measured)
        self.refuse(censored != 0, name, "is a limit, and a number is needed. Skip it with --missing.")
        return values

    def readings(
        self, name: str, *, measured: bool = True, rows: Mask | None = None
    ) -> tuple[Array, NDArray[np.int8]]:
        """A column's numbers in `rows`, with -1 beside those written "<5" or "BLQ" and +1 beside ">5".

        A `measured` column (an effect, an indicator) loses every code for "missing" and its rows of poor
        `quality`. Any other keeps a code that could be one of its values, as 0 can be a concentration.
        """
        wanted = np.ones(len(self), bool) if rows is None else rows
        values, censored = self.parse(name, wanted)
        skipped = self.coded(values) & (censored == 0)
        if not measured:
            others = values[~skipped & ~np.isnan(values)]
            unlike = (values < 0) & (others >= 0).all()
            unlike |= np.abs(values) > 10 * (np.abs(others).max(initial=0) or np.inf)
            if (kept := skipped & ~unlike & (values != 0)).any():
                self.note(
                    f"{name}: kept {counted(int(kept.sum()), 'value')} equal to a --missing code, which "
                    "could be real in this column. If not, empty those cells."
                )
            skipped &= unlike
        if skipped.any():
            self.note(f"{name}: skipped {counted(int(skipped.sum()), 'value')} equal to a --missing code.")
        if measured:
            poor = self._poor_quality() & ~skipped & (~np.isnan(values) | (censored != 0))
            if poor.any():
                self.note(f"{name}: skipped {counted(int(poor.sum()), 'row')} whose quality is not 'ok'.")
            skipped |= poor
        values[skipped], censored[skipped] = np.nan, 0
        return values, censored

    def parse(self, name: str, rows: Mask, *, strict: bool = True) -> tuple[Array, NDArray[np.int8]]:
        """As `readings`, with numeric codes left in. Unless `strict`, what is no number gives NaN."""
        column = self._get(name)
        values = np.array([number.value if number else np.nan for number in column.parsed])
        censored = np.array([number.censored if number else 0 for number in column.parsed], np.int8)
        doubtful = np.zeros(len(values), bool)
        for mark in ".,":
            open_to_doubt = [
                (k, n.if_grouped)
                for k, n in enumerate(column.parsed)
                if n and n.if_grouped and n.decimal == mark
            ]
            if open_to_doubt and (is_decimal := self._is_decimal(mark, column)) is not True:
                for k, grouped in open_to_doubt:
                    values[k], doubtful[k] = (np.nan, True) if is_decimal is None else (grouped, False)
        rows = rows & ~self.blank(name)
        values, censored = values[column.codes], censored[column.codes]
        unread = rows & (np.isinf(values) | (np.isnan(values) & (censored == 0)))
        if strict:
            self.refuse(
                rows & doubtful[column.codes],
                name,
                "could have a decimal mark or a thousands separator. Give --decimal . or --decimal ,",
            )
            self.refuse(unread, name, "is not a number. Correct it, or name it with --missing.")
        values[unread | ~rows], censored[unread | ~rows] = np.nan, 0
        return values, censored

    def equals(self, name: str, value: str) -> Mask:
        """The rows that hold `value`. Case and a number's spelling matter only between rival cells."""
        exact = self._rows(name, lambda label: label == value)
        if parse_number(value) is None:
            return exact if exact.any() else self._rows(name, lambda cell: cell.lower() == value.lower())
        values, censored = self.parse(name, np.ones(len(self), bool), strict=False)
        same = (values == _code_value(value)) & (censored == 0)
        padded = re.compile(r"0\d").match
        if exact.any():  # 7 and 007 are two subjects, and so are two long numbers that round alike
            rivals = bool(padded(value)) or len(value) > 15
            return exact if rivals else same & ~self._rows(name, lambda label: bool(padded(label)))
        return same

    def select(self, keep: Mask) -> Table:
        columns = [column.select(keep) for column in self._columns]
        return replace(self, _columns=columns, _lines=np.asarray(self._lines)[keep])

    def where(self, conditions: Sequence[Condition]) -> Table:
        """The rows that meet every condition. Several `=` on one column are alternatives."""
        if not conditions:
            return self
        tests: dict[object, Mask] = {}
        for condition in conditions:
            name, rows = self.column(condition.column), self._meeting(condition)
            key = name if condition.operator == "=" else condition
            tests[key] = rows | tests.get(key, False)
        keep = np.logical_and.reduce(list(tests.values()))
        wording = " and ".join(map(str, conditions))
        if not keep.any():
            raise InputError(f"{self.source}: no row has {wording}. Change --where.")
        self.note(f"Kept {keep.sum():,} of {counted(len(self), 'row')} of {self.source}: --where {wording}.")
        return self.select(keep)

    def without(self, names: Iterable[str]) -> Table:
        dropped = {column for name in names for column in self.matching(name) or [self.column(name)]}
        if dropped:
            self.note(f"Ignored {quoted(sorted(dropped))} in {self.source}.")
        return replace(self, _columns=[column for column in self._columns if column.name not in dropped])

    def _meeting(self, condition: Condition) -> Mask:
        name, value = self.column(condition.column), condition.value
        if condition.operator in _ORDERS:
            if (limit := _code_value(value)) is None:
                raise InputError(f"--where {condition}: {value!r} is not a number.")
            return _ORDERS[condition.operator](self.numbers(name, measured=False), limit)
        rows = self.equals(name, value)
        if condition.operator == "!=":
            if not rows.any():
                self.note(f"--where {condition} leaves out nothing in {self.source}.")
            return ~rows
        if not rows.any():
            raise InputError(
                f"{self.source}: no row has {condition}. That column holds {quoted(self.levels(name)[0])}."
            )
        return rows

    def _with_options(
        self,
        *,
        missing: Missing = None,
        where: Where = None,
        ignore: str | Iterable[str] | None = None,
        decimal: str | None = None,
        dates: str | None = None,
    ) -> Table:
        if decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {decimal!r}. Give . or ,")
        if dates not in (None, "dmy", "mdy"):
            raise unknown("order of dates", dates, ["dmy", "mdy"])
        codes = tuple(clean(cell_text(code)) for code in listed(missing))
        table = replace(self, _missing=codes, _decimal=decimal, dates=dates)._without_commented_rows()
        return table.where(conditions(where)).without(listed(ignore))

    def _without_commented_rows(self) -> Table:
        """Apply NONMEM's leading column C, in which a C comments the row out."""
        first = self._columns[0]
        marks = [label for label in first.labels if not is_missing(label) and label != "0"]
        if first.name.upper() != "C" or not all(mark[0] in "Cc#" for mark in marks):
            return self
        commented = np.array([label in marks for label in first.labels])[first.codes]
        if commented.all():
            raise InputError(f"{self.source}: every row is commented out in column C. Clear or rename it.")
        if commented.any():
            self.note(f"Skipped {counted(int(commented.sum()), 'row')} commented out in column C.")
        return replace(self, _columns=self._columns[1:]).select(~commented)

    def _get(self, name: str) -> _Column:
        return self._columns[self.columns.index(self.column(name))]

    def _rows(self, name: str, test: Callable[[str], bool]) -> Mask:
        labels, codes = self.levels(name)
        return np.array([test(label) for label in labels], bool)[codes]

    def _poor_quality(self) -> Mask:
        name = self.find("quality")
        if name is None or any(self._get(name).parsed):  # a monitor's quality score is no verdict
            return np.zeros(len(self), bool)
        return ~self.blank(name) & self._rows(name, lambda label: label.lower() != "ok")

    def _is_decimal(self, mark: str, column: _Column) -> bool | None:
        """Whether `mark` in a cell such as "1,234" is the decimal mark; None if nothing settles it."""
        shown = decimal_marks(column.parsed)
        if shown == {mark} or (mark == "." and self._separator is None and "," not in shown):
            return True
        if self._decimal:
            return mark == self._decimal
        if len(shown) == 1 and any(number and number.grouped for number in column.parsed):
            return False
        if not shown and mark == "." and self._separator == ",":
            return True
        shown = shown or self._decimal_marks
        return shown == {mark} or (not shown and mark == "." and self._separator != ";") or None

    @cached_property
    def _decimal_marks(self) -> set[str]:
        return decimal_marks(number for column in self._columns for number in column.parsed)


@dataclass(frozen=True)
class Condition:
    column: str
    operator: str
    value: str

    def __str__(self) -> str:
        return f"{self.column}{self.operator}{self.value}"


def conditions(where: Where) -> list[Condition]:
    """Parse "COLUMN=VALUE", a list of such texts, or a mapping from columns to values."""
    if isinstance(where, Mapping):
        return [Condition(name, "=", cell_text(value)) for name in where for value in listed(where[name])]
    parsed = []
    for text in listed(where):
        if not (found := _CONDITION.fullmatch(str(text).strip())):
            raise InputError(f"--where {text!r} is not a condition. Write it as COLUMN=VALUE.")
        parsed.append(Condition(found[1], found[2].replace("==", "="), clean(found[3])))
    return parsed


def listed(value: Any) -> list[Any]:
    """An option that may be given once or several times, as a list."""
    if value is None:
        return []
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def read_table(
    path: AnyPath,
    *,
    missing: Missing = None,
    where: Where = None,
    ignore: str | Iterable[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    dates: str | None = None,
) -> Table:
    """Read CSV, TSV, white-space-separated text or .xlsx. The options are those of `read_dataset`."""
    source = str(path)
    content = read_bytes(Path(path).expanduser())
    grid = read_grid(content, source, sheet=sheet, encoding=encoding)
    layout = lay_out(grid.rows, grid.lines, source, grid.separator)
    columns = [
        _Column.of(name, unit, np.array(cells, dtype=object))
        for name, unit, cells in zip(layout.names, layout.units, layout.columns, strict=True)
    ]
    checksum = hashlib.sha256(content).hexdigest()
    table = Table(source, checksum, columns, layout.lines, grid.separator, notes=grid.notes + layout.notes)
    return table._with_options(missing=missing, where=where, ignore=ignore, decimal=decimal, dates=dates)


def _code_value(text: str) -> float | None:
    number = parse_number(text)
    return number.value if number and not number.censored else None
