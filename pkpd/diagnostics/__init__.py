"""Checks of a fit, each as a table: residuals, shrinkage, predictive checks and cross-validation."""

from importlib import import_module
from typing import Any

_HOMES = {
    "autocorrelation": "summaries",
    "leave_one_subject_out": "comparison",
    "prior_predictive": "predictive",
    "residuals": "weighting",
    "shrinkage": "summaries",
    "typical_curve": "curve_band",
    "vpc": "predictive",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
