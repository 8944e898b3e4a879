"""Depth-of-anaesthesia indices from 0 to 100. Neither is BIS, and neither is for patient care."""
