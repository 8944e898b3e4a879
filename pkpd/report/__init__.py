"""Plots and the HTML report, from results only. Every plot takes a fit and `ax=`, and returns the axes."""

from importlib import import_module
from typing import Any

_PLOTS = {
    "subject_plots": ("time_course", "loop"),
    "population_plots": ("observed", "residuals", "vpc", "curve", "forest", "trace"),
}
__all__ = [f"plot_{name}" for names in _PLOTS.values() for name in names]


def __getattr__(name: str) -> Any:
    for module, plots in _PLOTS.items():
        if name in __all__ and name.removeprefix("plot_") in plots:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
