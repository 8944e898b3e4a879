"""Concentration and effect: read data, fit a model, check and report the fit."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eeg_features.errors import InputError as InputError
    from pkpd.io.dataset import Dataset as Dataset

__version__ = "0.1.0"

# Names load on first use, so that importing the package does not load Numba, PyMC or matplotlib.
_HOMES = {
    "Covariate": "pkpd.model.covariates",
    "Dataset": "pkpd.io.dataset",
    "Fit": "pkpd.fitting.result",
    "InputError": "eeg_features.errors",
    "Model": "pkpd.model.description",
    "compare": "pkpd.diagnostics.comparison",
    "effect_site": "pkpd.model.effect_site",
    "fit": "pkpd.fitting.estimators",
    "load": "pkpd.fitting.folder",
    "pymc_model": "pkpd.fitting.bayes",
    "read_dataset": "pkpd.io.read_dataset",
    "read_model": "pkpd.model.model_file",
    "read_recording": "pkpd.io.recording",
    "save": "pkpd.report.save",
    "simulate": "pkpd.diagnostics.simulation",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'pkpd' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
