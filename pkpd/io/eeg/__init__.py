"""One reader for each format of EEG. Each lists a file's channels; `pkpd.io.recording` chooses among them."""
