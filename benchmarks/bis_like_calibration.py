"""Refit `bis_like` to the monitor's values.

    python benchmarks/bis_like_calibration.py [FOLDER] [--write]

FOLDER holds the MATLAB files of Li Ma, "EEG and BIS raw data" (figshare 5589841, CC BY 4.0). Without
--write, the result is only compared with the package's.
"""

import argparse
import json
import re
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits

from eeg_features import band_pass
from eeg_features.checks import Floats
from eeg_features.indices import bis_like
from eeg_features.indices.bis_like import Calibration, Description
from eeg_features.quality import MAX_AMPLITUDE
from pkpd import read_recording

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "eeg_bis"
RATE = 125
PENALTY = 0.01
ROBUST_BEYOND = 5.0  # points; larger errors, which artefacts cause, count linearly
POINTS_PER_PATIENT = 250  # so that a long operation counts no more than a short one


@dataclass(frozen=True)
class Patient:
    name: str
    signal: Floats
    times: Floats
    monitor: Floats
    as_recorded: Description
    band_passed: Description


def read_patients(folder: Path) -> list[Patient]:
    patients = []
    for file in sorted(folder.glob("*.mat"), key=lambda file: (len(file.stem), file.stem)):
        signal = read_recording(file, channel="EEG", rate=RATE).signal
        monitor = read_recording(file, channel="bis", rate=0.2).signal
        # The files share no clock, so the two series are stretched until their ends coincide.
        times = np.arange(1, len(monitor) + 1) / len(monitor) * len(signal) / RATE
        as_recorded = bis_like.describe(signal, RATE, times, MAX_AMPLITUDE)
        band_passed = bis_like.describe(filtered_as_in_the_paper(signal), RATE, times, MAX_AMPLITUDE)
        monitor = np.where(monitor > 0, monitor, np.nan)
        patients.append(Patient(file.stem, signal, times, monitor, as_recorded, band_passed))
    if not patients:
        raise SystemExit(f"There are no .mat files in {folder}. Give the folder of figshare 5589841.")
    return patients


def filtered_as_in_the_paper(signal: Floats) -> Floats:
    return band_pass(signal, RATE, (0.5, 32))


def calibrate(patients: list[Patient]) -> Calibration:
    """Fit to each recording both as it is and band-passed, so that the filter makes little difference."""
    tables = []
    for patient in patients:
        for past in (patient.as_recorded, patient.band_passed):
            table = np.column_stack([past.inputs, patient.monitor])
            table = table[np.isfinite(table).all(-1) & (past.suppression_ratio <= 10)]
            tables.append(table[np.linspace(0, len(table) - 1, POINTS_PER_PATIENT).astype(int)])
    table = np.concatenate(tables)
    with threadpool_limits(1):
        return _fit(table[:, :-1], table[:, -1])


def _fit(inputs: Floats, monitor: Floats) -> Calibration:
    count = inputs.shape[1]
    is_weight = np.arange(2 * count + 3) <= 2 * count  # and not a bias

    def calibration(values: Floats) -> Calibration:
        return Calibration(mean, sd, values[:count], values[count : 2 * count], *values[2 * count :])

    def loss(values: Floats) -> float:
        errors = calibration(values)(inputs) - monitor
        return np.hypot(errors, ROBUST_BEYOND).mean() + PENALTY * np.sum(values[is_weight] ** 2)

    mean, sd = inputs.mean(0), inputs.std(0)
    start = np.array([0.1] * count + [0.3] * count + [1.0, -2.0, 1.0])
    return calibration(minimize(loss, start, bounds=Bounds(np.where(is_weight, 0, -np.inf), np.inf)).x)


def as_json(calibration: Calibration, patients: list[Patient]) -> str:
    stored = {
        "calibrated_on": 'Li Ma, "EEG and BIS raw data", figshare 5589841 (2017), CC BY 4.0',
        "patients": " ".join(patient.name for patient in patients),
        "inputs": bis_like.INPUTS,
        "calibration": {name: np.round(values, 4).tolist() for name, values in asdict(calibration).items()},
    }
    # One row of numbers to a line.
    return (
        re.sub(r"\[[-\d.,\s]+\]", lambda row: json.dumps(json.loads(row[0])), json.dumps(stored, indent=2))
        + "\n"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=DATA)
    parser.add_argument("--write", action="store_true", help="replace the calibration in the package")
    arguments = parser.parse_args()
    patients = read_patients(arguments.folder)
    calibration = calibrate(patients)
    if arguments.write:
        target = Path(bis_like.__file__).with_suffix(".json")
        target.write_text(as_json(calibration, patients), encoding="utf-8")
        print(f"Wrote {target}")
    inputs = np.concatenate([patient.as_recorded.inputs for patient in patients])
    difference = np.nanmean(np.abs(calibration(inputs) - bis_like.stored_calibration()(inputs)))
    print(f"Refitted on {len(patients)} patients: on average {difference:.2f} points from the stored index.")


if __name__ == "__main__":
    main()
