"""A column that keeps each distinct text once, so that it is parsed once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pkpd.io.cells import Number, is_missing, parse_number
from pkpd.io.dataset import Array
from pkpd.io.table_layout import clean

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Column:
    """Row `k` holds `labels[codes[k]]`. `parsed`, `values` and `censored` have an entry for each label."""

    name: str
    unit: str
    labels: list[str]
    codes: NDArray[np.intp]

    @classmethod
    def of(cls, name: str, unit: str, cells: Any, text: Callable[[Any], str] = clean) -> Column:
        codes, distinct = pd.factorize(cells)
        texts = [text(cell) for cell in distinct]
        if (codes < 0).any():
            texts.append("")
        merged, labels = pd.factorize(np.array(texts, dtype=object))
        return cls(name, unit, list(labels), merged[codes])

    @cached_property
    def parsed(self) -> list[Number | None]:
        return [parse_number(label) for label in self.labels]

    @cached_property
    def values(self) -> Array:
        return np.array([number.value if number else np.nan for number in self.parsed])

    @cached_property
    def censored(self) -> NDArray[np.int8]:
        return np.array([number.censored if number else 0 for number in self.parsed], np.int8)

    @cached_property
    def open_to_doubt(self) -> dict[str, tuple[list[int], list[float]]]:
        """For each mark, the labels such as "1,234", and their values if it separates thousands."""
        doubts: dict[str, tuple[list[int], list[float]]] = {}
        for position, number in enumerate(self.parsed):
            if number and number.if_grouped is not None:
                positions, values = doubts.setdefault(number.decimal, ([], []))
                positions.append(position)
                values.append(number.if_grouped)
        return doubts

    @cached_property
    def blank(self) -> Mask:
        blank = self.rows(is_missing)
        blank.flags.writeable = False
        return blank

    def rows(self, test: Callable[[str], bool]) -> Mask:
        return np.array([test(label) for label in self.labels], bool)[self.codes]

    def select(self, keep: Mask) -> Column:
        codes, used = pd.factorize(self.codes[keep])
        return replace(self, labels=[self.labels[code] for code in used], codes=codes)
