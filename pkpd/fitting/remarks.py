"""What an estimator tells the user beside its numbers."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """What the user is told: choices that were made, and reasons for doubt."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def some(names: list[str]) -> str:
    """Names for a message, the first ten of them."""
    return ", ".join(names[:10]) + f" and {len(names) - 10} more" * (len(names) > 10)
