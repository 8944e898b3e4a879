"""Picking a table's rows with `--where`."""

from __future__ import annotations

import operator
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from eeg_features.errors import InputError
from pkpd.io.cells import counted, plain_number, quoted
from pkpd.io.table_column import Mask
from pkpd.io.table_file import cell_text
from pkpd.io.table_layout import clean

if TYPE_CHECKING:
    from pkpd.io.table import Table

Where = str | Iterable[str] | Mapping[str, Any] | None

_CONDITION = re.compile(r"(.+?)\s*(==|!=|<=|>=|=|<|>)\s*(.*)", re.DOTALL)
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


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


def filtered(table: Table, wanted: Sequence[Condition]) -> Table:
    """The rows that meet every condition. Several `=` on one column are alternatives."""
    if not wanted:
        return table
    tests: dict[object, Mask] = {}
    for condition in wanted:
        name = table.column(condition.column)
        rows = _meeting(table, name, condition)
        key = name if condition.operator == "=" else condition
        tests[key] = rows | tests.get(key, False)
        if blank := int((table.blank(name) & ~rows).sum()):
            table.note(f"--where also leaves out {counted(blank, 'row')} in which {name} is blank.")
    keep = np.logical_and.reduce(list(tests.values()))
    wording = ", ".join(map(str, wanted))
    if not keep.any():
        raise InputError(f"{table.source}: no row has all of {wording}. Change --where.")
    table.note(f"Kept {keep.sum():,} of {counted(len(table), 'row')} of {table.source}, where {wording}.")
    return table.select(keep)


def _meeting(table: Table, name: str, condition: Condition) -> Mask:
    if condition.operator in _ORDERS:
        if (limit := plain_number(condition.value)) is None:
            raise InputError(f"--where {condition}: {condition.value!r} is not a number.")
        return _ORDERS[condition.operator](table.numbers(name, measured=False), limit)
    rows = table.equals(name, condition.value)
    if condition.operator == "!=":
        if not rows.any():
            table.note(f"--where {condition} leaves out nothing in {table.source}.")
        return ~rows
    if not rows.any():
        raise InputError(
            f"{table.source}: no row has {condition}. That column holds {quoted(table.levels(name)[0])}."
        )
    return rows
