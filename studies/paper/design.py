"""What the paper measured, and what it found."""

from typing import NamedTuple

RATE = 125.0
TEMPLATE_LENGTHS = (1, 2, 3)
TOLERANCES = tuple(tenth / 10 for tenth in range(10))
EPOCH_LENGTHS = (256, 512, 1024, 2048)
SMOOTHING = 7


class Setting(NamedTuple):
    """A way to compute ApEn: the template length, the tolerance in SDs, and the samples in an epoch."""

    m: int = 2
    r: float = 0.2
    samples: int = 1024

    @property
    def name(self) -> str:
        return "apen" if self == STANDARD else f"apen_m{self.m}_r{self.r:g}_n{self.samples}"


STANDARD = Setting()
EPOCH_S = STANDARD.samples / RATE
GRID = tuple(Setting(m, r) for m in TEMPLATE_LENGTHS for r in TOLERANCES)
BY_EPOCH_LENGTH = tuple(Setting(samples=samples) for samples in EPOCH_LENGTHS)

# The measures that are compared, in the paper's order. A patient has `bis` or `bis_like`, never both.
EITHER_BIS = "bis or bis_like"
LABELS = {
    "apen": "ApEn",
    "sef95": "SEF95",
    "bis": "BIS",
    "bis_like": "BIS-like index",
    EITHER_BIS: "BIS or BIS-like",
    "mef": "MEF",
}
UNITS = {"sef95": "Hz", "mef": "Hz"}

# Mean PK over 12 patients, as far as the paper's text gives it. We do not have its tables.
PUBLISHED_PK = {"apen": 0.86, "sef95": 0.86, "bis": 0.82, "mef": 0.78}
PUBLISHED_PK_SD = 0.06
PUBLISHED_SETTINGS = {
    STANDARD: 0.86,
    Setting(samples=256): 0.83,
    Setting(samples=512): 0.85,
    Setting(samples=2048): 0.86,
    Setting(m=2, r=0.0): 0.5,
    Setting(m=3, r=0.0): 0.5,
}
PUBLISHED_TESTS = {"sef95": "not significant", "bis": "not significant", "mef": "p < 0.05"}
# From another report on 12 women under the same design (Anesthesiology 2001;95:30).
PUBLISHED_R2 = {"apen": 0.85, "sef95": 0.85, "bis": 0.82, "mef": 0.72}


def in_the_paper(measure: str) -> str:
    """The paper's measure that `measure` is set beside."""
    return "bis" if measure.startswith("bis") else measure
