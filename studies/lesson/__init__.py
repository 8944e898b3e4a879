"""The hysteresis lesson: an interactive page, and an animation for slides."""
