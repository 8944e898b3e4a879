"""A real cohort for the paper's analysis, from the VitalDB open dataset."""

from studies.vitaldb.cohort import TERMS, fetch_cohort

__all__ = ["TERMS", "fetch_cohort"]
