"""EDF, EDF+ (continuous or not) and BDF, through edfio."""

import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import edfio
import numpy as np
from numpy.typing import NDArray

from eeg_features.checks import Floats
from eeg_features.errors import InputError
from pkpd.io.eeg.channel import Channel, Samples, blank, close_up, gap_notes, says_simulated

_PART_BYTES = 2**23
_SLACK = 1.5  # samples by which an onset may be off through rounding
_ANNOTATIONS = re.compile(rb"[EB]DF Annotations")
# edfio keeps the onsets of records to itself. Under another label, annotations are a signal like any other.
_TIMEKEEPING = "<record onsets>"
_ONSET = re.compile(rb"[+-]\d+(?:\.\d*)?(?=[\x14\x15])")


def channels(path: Path) -> list[Channel]:
    file = _File(path)
    return [
        Channel(
            _text(signal.label), partial(file.read, index), _text(signal.physical_dimension), file.rate(index)
        )
        for index, signal in enumerate(file.layout.signals)
        if signal.label != _TIMEKEEPING and signal.samples_per_data_record > 0
    ]


@dataclass(frozen=True)
class _File:
    """A file that is decoded a few megabytes at a time, so that its other channels never fill the memory."""

    path: Path

    @cached_property
    def header(self) -> bytes:
        with self.path.open("rb") as stream:
            general = stream.read(256)
            count = general[252:].strip(b" \0")
            if len(general) == 256 and not count.isdigit():
                raise InputError("its header is not that of an EDF or BDF file. Export the recording again.")
            header = general + stream.read(256 * int(count or 0) if len(general) == 256 else 0)
        if len(general) < 256 or len(header) < 256 * (int(count) + 1):
            raise InputError("the file is truncated: it ends within its header. Copy or export it again.")
        # Some recorders pad fields with NUL, where the standard has spaces.
        return _ANNOTATIONS.sub(_TIMEKEEPING.encode(), header).replace(b"\0", b" ")

    @property
    def sample_bytes(self) -> int:
        return 3 if self.header[0] == 0xFF else 2

    @cached_property
    def layout(self) -> Any:
        labels = self.header[256 : 256 + len(self.header[256:]) // 16]
        if not labels.replace(_TIMEKEEPING.encode(), b"").strip() and _TIMEKEEPING.encode() in labels:
            raise InputError("it holds only annotations, and no EEG signal. Give the file with the signals.")
        return self._decode(b"")

    def rate(self, index: int) -> float:
        return self.layout.signals[index].samples_per_data_record / self.layout.data_record_duration

    def read(self, index: int) -> Samples:
        signal = self.layout.signals[index]
        width, rate = signal.samples_per_data_record, self.rate(index)
        records, notes = self._count_records()
        starts = self._record_starts(records, width, rate)
        values = blank(starts[-1] + width)
        done = 0
        for part in self._parts(records):
            digital = part.signals[index].digital.reshape(-1, width)
            values[starts[done : done + len(digital), None] + np.arange(width)] = digital
            done += len(digital)
        if signal.digital_max == signal.digital_min or signal.physical_max == signal.physical_min:
            notes.append("The header gives no usable calibration, so the samples are raw counts.")
        else:
            values -= signal.digital_min
            values *= (signal.physical_max - signal.physical_min) / (signal.digital_max - signal.digital_min)
            values += signal.physical_min
        notes += gap_notes(values, records * width, rate)
        simulated = says_simulated(self.layout.local_recording_identification)
        return Samples(values, rate, simulated=simulated, notes=tuple(notes))

    @cached_property
    def _record_bytes(self) -> int:
        return self.sample_bytes * sum(signal.samples_per_data_record for signal in self.layout.signals)

    def _count_records(self) -> tuple[int, list[str]]:
        present, spare = divmod(self.path.stat().st_size - len(self.header), self._record_bytes)
        promised = int(self.header[236:244])  # -1 while a recording is in progress
        if not present:
            raise InputError("the file is truncated: no data follow its header. Copy or export it again.")
        if present < promised or (spare and present != promised):
            of = f" of {promised:,}" if promised > present else ""
            seconds = present * self.layout.data_record_duration
            return present, [
                f"The file is truncated: {present:,}{of} data records ({seconds:g} s) were read."
            ]
        if 0 <= promised < present:
            return present, [f"The header announces {promised:,} data records; all {present:,} were read."]
        return present, []

    def _record_starts(self, records: int, width: int, rate: float) -> NDArray[np.intp]:
        """The sample at which each record starts."""
        labels = [signal.label for signal in self.layout.signals]
        end_to_end = np.arange(records) * width
        discontinuous = self.layout.reserved[3:5] == "+D"
        if _TIMEKEEPING not in labels:
            if discontinuous:
                raise InputError("it is discontinuous but gives no onsets for its records. Export it again.")
            return end_to_end
        onsets = np.concatenate(
            [self._onsets(part, labels.index(_TIMEKEEPING)) for part in self._parts(records)]
        )
        starts = (onsets - onsets[0]) * rate
        (disordered,) = np.nonzero(~(np.diff(starts, prepend=-width) >= width - _SLACK))
        if not len(disordered):
            return close_up(starts, [width] * records, _SLACK)
        if discontinuous:
            raise InputError(
                f"data record {disordered[0] + 1} has no onset, or starts before the previous one ends. "
                "Export the recording again."
            )
        return end_to_end

    def _onsets(self, part: Any, index: int) -> Floats:
        signal = part.signals[index]
        words = signal.digital.astype("<i4").view(np.uint8).reshape(-1, signal.samples_per_data_record, 4)
        found = (_ONSET.match(record.tobytes()) for record in words[..., : self.sample_bytes])
        return np.array([float(match[0]) if match else np.nan for match in found])

    def _parts(self, records: int) -> Iterator[Any]:
        size = max(1, _PART_BYTES // self._record_bytes)
        with self.path.open("rb") as stream:
            stream.seek(len(self.header))
            for first in range(0, records, size):
                yield self._decode(stream.read(min(size, records - first) * self._record_bytes))

    def _decode(self, records: bytes) -> Any:
        read = edfio.read_bdf if self.sample_bytes == 3 else edfio.read_edf
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that the header counts more records than this part has
            return read(self.header + records, header_encoding="latin-1")


def _text(field: str) -> str:
    """Headers should be ASCII; in practice they are UTF-8 or Latin-1."""
    try:
        return field.encode("latin-1").decode().strip()
    except UnicodeError:
        return field.strip()
