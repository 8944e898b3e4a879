"""EEG measures of anaesthetic effect."""
