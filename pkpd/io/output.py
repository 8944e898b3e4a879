"""Writing results: whole or not at all, and never over someone else's files."""
