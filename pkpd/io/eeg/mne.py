"""An MNE `Raw` object. MNE itself is never imported."""

from functools import partial
from typing import Any

import numpy as np

from eeg_features.errors import InputError
from pkpd.io.eeg.channel import Channel, Samples, says_simulated

_VOLT = 107  # FIFF's code for the unit


def channels(raw: Any) -> list[Channel]:
    if not all(hasattr(raw, name) for name in ("ch_names", "get_data", "info", "n_times")):
        raise InputError(
            f"expected a file's path or an MNE Raw object, not {type(raw).__name__}. "
            "An array of samples goes straight to eeg_features.extract."
        )
    rate = float(raw.info["sfreq"])

    def read(index: int) -> Samples:
        # Stretches that are annotated as bad, which include MNE's own mark for a gap, become gaps.
        values = np.array(raw.get_data(picks=[index], reject_by_annotation="NaN", verbose="error")[0])
        name = raw.ch_names[index]
        notes = (f"Channel {name!r} is marked as bad.",) if name in raw.info["bads"] else ()
        return Samples(values, rate, simulated=says_simulated(raw.info["description"] or ""), notes=notes)

    return [
        Channel(entry["ch_name"], partial(read, index), "V" if entry["unit"] == _VOLT else "", rate)
        for index, entry in enumerate(raw.info["chs"])
    ]
