"""What is concluded from fits: statistics, cohorts, the paper and the lesson."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from studies.prediction import compare_indicators as compare_indicators
    from studies.prediction import prediction_probability as prediction_probability
    from studies.signed_rank import wilcoxon as wilcoxon

# Names load on first use, so that importing the package does not load Numba or matplotlib.
_HOMES = {
    "compare_indicators": "studies.prediction",
    "prediction_probability": "studies.prediction",
    "wilcoxon": "studies.signed_rank",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'studies' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
