"""A simulated cohort under the paper's protocol: raw EEG and end-tidal desflurane, with a known truth."""

from studies.simulator.cohort import write_cohort

__all__ = ["write_cohort"]
