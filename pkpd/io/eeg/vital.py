"""VitalDB's .vital files, through the vitaldb package."""

import gzip
import io
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eeg_features.checks import Floats
from eeg_features.errors import InputError
from pkpd.io.eeg.channel import Channel, Samples, blank, close_up, gap_notes

_WAVEFORM = 1
_JITTER = 0.25  # s: records are stamped when they reach the computer


def channels(path: Path) -> list[Channel]:
    notes = [] if _is_whole(path) else ["The file is truncated; the part before the cut was read."]
    file = _open(path, header_only=True)
    waveforms = {
        name: track for name, track in file.trks.items() if track.type == _WAVEFORM and track.srate > 0
    }
    if not waveforms:
        cause = "it is truncated, and " if notes else ""
        tracks = ", ".join(map(repr, list(file.trks)[:8])) or "none"
        raise InputError(f"{cause}it holds no EEG, nor any other waveform. Its tracks begin: {tracks}.")
    return [
        Channel(name, partial(_read, path, name, file.dtstart, notes), track.unit, float(track.srate))
        for name, track in waveforms.items()
    ]


def _is_whole(path: Path) -> bool:
    """The package reads a cut file without a word, and takes any other file for an empty one."""
    with gzip.open(path) as stream:
        if stream.read(4) != b"VITA":
            raise InputError("it is not a .vital file. Download or export it again.")
        try:
            while stream.read1(2**20):
                pass
        except EOFError:
            return False
    return True


def _open(path: Path, **options: Any) -> Any:
    try:
        import vitaldb
    except ImportError:
        raise InputError("reading .vital files needs the vitaldb extra. Run: pip install vitaldb") from None
    with redirect_stdout(io.StringIO()) as complaint:
        file = vitaldb.VitalFile(str(path.resolve()), **options)  # absolute, so never taken for a URL
    if complaint.getvalue().startswith("Error"):
        raise ValueError(complaint.getvalue().strip())
    return file


def _read(path: Path, name: str, origin: float, notes: list[str]) -> Samples:
    """A waveform from the file's own start, so that its times are those of the other tracks."""
    track = _open(path, track_names=[name]).trks[name]
    records = sorted(track.recs, key=lambda record: record["dt"])
    if not records:
        cause = "the file is truncated before the" if notes else "there are no"
        raise InputError(f"{cause} samples of track {name!r}. Choose another file or channel.")
    rate, lengths = float(track.srate), [len(record["val"]) for record in records]
    stamps = [max(0, record["dt"] - origin) * rate for record in records]
    starts = close_up(stamps, lengths, min(_JITTER * rate, float(np.median(lengths)) / 2))
    values = blank((starts + lengths).max())
    for start, record in zip(starts, records, strict=True):
        values[start : start + len(record["val"])] = _physical(record["val"], track)
    return Samples(values, rate, notes=(*notes, *gap_notes(values, sum(lengths), rate)))


def _physical(stored: Any, track: Any) -> Floats:
    """Values in the track's unit. Gaps within a record are filled with an extreme of the stored type."""
    if stored.dtype.kind == "f":
        return np.where(np.abs(stored) < 4e9, stored, np.nan)
    limits = np.iinfo(stored.dtype)
    return np.where(stored == (limits.min or limits.max), np.nan, stored * float(track.gain) + track.offset)
