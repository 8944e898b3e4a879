"""What is concluded from fits: statistics, cohorts, the paper and the lesson."""

from typing import TYPE_CHECKING

from eeg_features.lazy import lazy_exports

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
__getattr__, __dir__ = lazy_exports(__name__, _HOMES)
