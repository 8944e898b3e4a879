"""Priors, written as text: "lognormal(3, 0.5)"."""

import math
import re
from dataclasses import dataclass

from eeg_features.errors import InputError, unknown

FAMILIES = {
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sd of the logarithm"),
    "halfnormal": ("sd",),
    "uniform": ("lower", "upper"),
    "gamma": ("shape", "rate"),
    "beta": ("a", "b"),
    "lkj": ("eta",),
}


@dataclass(frozen=True)
class Prior:
    """A distribution from `FAMILIES`. A log-normal with a negative median is the mirror image of one."""

    family: str
    arguments: tuple[float, ...]

    @classmethod
    def parse(cls, text: str) -> "Prior":
        if not (match := re.fullmatch(r"\s*([\w-]+)\s*\((.*)\)\s*", text)):
            raise InputError(f"Cannot read the prior {text!r}. Write it like 'lognormal(3, 0.5)'.")
        family = re.sub("[-_]", "", match[1].lower())
        if family not in FAMILIES:
            raise unknown("prior", match[1], FAMILIES)
        try:
            numbers = tuple(float(part) for part in match[2].split(","))
        except ValueError:
            numbers = ()
        prior = cls(family, numbers)
        if len(numbers) != len(FAMILIES[family]) or not prior._is_proper:
            raise InputError(f"The prior {text!r} is not a valid {family}({', '.join(FAMILIES[family])}).")
        return prior

    @property
    def _is_proper(self) -> bool:
        first, last = self.arguments[0], self.arguments[-1]
        special = {"normal": last > 0, "lognormal": first != 0 and last > 0, "uniform": first < last}
        return math.isfinite(first + last) and special.get(self.family, first > 0 and last > 0)

    def __str__(self) -> str:
        return f"{self.family}({', '.join(f'{number:.6g}' for number in self.arguments)})"
