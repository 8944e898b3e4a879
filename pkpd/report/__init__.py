"""Plots and the HTML report, from results only. Every plot takes a fit and `ax=`, and returns the axes."""

from eeg_features.lazy import lazy_exports

_HOMES = {
    "plot_time_course": "pkpd.report.subject_plots",
    "plot_loop": "pkpd.report.subject_plots",
    "plot_observed": "pkpd.report.population_plots",
    "plot_residuals": "pkpd.report.population_plots",
    "plot_vpc": "pkpd.report.population_plots",
    "plot_curve": "pkpd.report.population_plots",
    "plot_forest": "pkpd.report.population_plots",
    "plot_trace": "pkpd.report.population_plots",
}
__all__ = list(_HOMES)
__getattr__, __dir__ = lazy_exports(__name__, _HOMES)
