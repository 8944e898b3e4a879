"""Refit the network of `bis_like` to the monitor's values.

    python benchmarks/bis_like_calibration.py [FOLDER] [--write]

FOLDER holds the MATLAB files of Li Ma, "EEG and BIS raw data" (figshare 5589841, CC BY 4.0). Without
--write, the refitted network is only compared with the one in the package.
"""

import argparse
import json
import re
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, minimize
from threadpoolctl import threadpool_limits

from eeg_features import band_pass
from eeg_features.checks import Floats
from eeg_features.indices import bis_like
from eeg_features.indices.bis_like import Network
from eeg_features.quality import MAX_AMPLITUDE
from pkpd import read_recording

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "eeg_bis"
RATE = 125
HIDDEN_UNITS = 4
PENALTY = 0.01
ROBUST_BEYOND = 5.0  # points; larger errors, which artefacts cause, count linearly
POINTS_PER_PATIENT = 250  # so that a long operation counts no more than a short one


@dataclass(frozen=True)
class Patient:
    name: str
    signal: Floats
    times: Floats
    monitor: Floats
    inputs: Floats
    suppression_ratio: Floats
    low_passed_inputs: Floats


def read_patients(folder: Path) -> list[Patient]:
    patients = []
    for file in sorted(folder.glob("*.mat"), key=lambda file: (len(file.stem), file.stem)):
        signal = read_recording(file, channel="EEG", rate=RATE).signal
        monitor = read_recording(file, channel="bis", rate=0.2).signal
        # The files share no clock, so the two series are stretched until their ends coincide.
        times = np.arange(1, len(monitor) + 1) / len(monitor) * len(signal) / RATE
        inputs, ratio = bis_like.describe(signal, RATE, times, MAX_AMPLITUDE)
        low_passed, _ = bis_like.describe(filtered_as_in_the_paper(signal), RATE, times, MAX_AMPLITUDE)
        monitor = np.where(monitor > 0, monitor, np.nan)
        patients.append(Patient(file.stem, signal, times, monitor, inputs, ratio, low_passed))
    if not patients:
        raise SystemExit(f"There are no .mat files in {folder}. Give the folder of figshare 5589841.")
    return patients


def filtered_as_in_the_paper(signal: Floats) -> Floats:
    return band_pass(signal, RATE, (0.5, 32))


def calibrate(patients: list[Patient]) -> Network:
    """Fit to each recording both as it is and band-passed, so that the filter makes little difference."""
    tables = []
    for patient in patients:
        for inputs in (patient.inputs, patient.low_passed_inputs):
            table = np.column_stack([inputs, patient.monitor])
            table = table[np.isfinite(table).all(-1) & (patient.suppression_ratio <= 10)]
            tables.append(table[np.linspace(0, len(table) - 1, POINTS_PER_PATIENT).astype(int)])
    table = np.concatenate(tables)
    with threadpool_limits(1):
        return _fit(table[:, :-1], table[:, -1])


def _fit(inputs: Floats, monitor: Floats) -> Network:
    count = inputs.shape[1]
    scaling = Network(inputs.mean(0), inputs.std(0), *[np.zeros(0)] * 5)
    z = scaling.standardise(inputs)
    sizes = [count, count * HIDDEN_UNITS, HIDDEN_UNITS, HIDDEN_UNITS, 1]
    is_weight = np.repeat([True, True, False, True, False], sizes)  # and not a bias
    penalties = PENALTY * is_weight

    def network(weights: Floats) -> Network:
        direct, hidden, hidden_bias, output, bias = np.split(weights, np.cumsum(sizes)[:-1])
        hidden = hidden.reshape(count, HIDDEN_UNITS)
        return replace(
            scaling, direct=direct, hidden=hidden, hidden_bias=hidden_bias, output=output, bias=bias[0]
        )

    def loss_and_gradient(weights: Floats) -> tuple[float, Floats]:
        net = network(weights)
        index, units = net(inputs), np.tanh(z @ net.hidden + net.hidden_bias)
        losses = np.hypot(index - monitor, ROBUST_BEYOND)
        by_logit = (index - monitor) / losses * index * (1 - index / 100) / len(z)
        by_unit = by_logit[:, None] * net.output * (1 - units**2)
        gradient = [by_logit @ z, (z.T @ by_unit).ravel(), by_unit.sum(0), by_logit @ units, [by_logit.sum()]]
        return losses.mean() + penalties @ weights**2, np.concatenate(gradient) + 2 * penalties * weights

    starts = np.random.default_rng(0).normal(0, 0.2, (2, sum(sizes)))
    starts = np.where(is_weight, np.abs(starts), 5 * starts)
    bounds = Bounds(np.where(is_weight, 0, -np.inf), np.inf)
    fits = [minimize(loss_and_gradient, start, jac=True, bounds=bounds) for start in starts]
    return network(min(fits, key=lambda fit: fit.fun).x)


def as_json(network: Network, patients: list[Patient]) -> str:
    stored = {
        "calibrated_on": 'Li Ma, "EEG and BIS raw data", figshare 5589841 (2017), CC BY 4.0',
        "patients": " ".join(patient.name for patient in patients),
        "inputs": bis_like.INPUTS,
        "network": {name: np.round(values, 4).tolist() for name, values in asdict(network).items()},
    }
    # One row of numbers to a line.
    return (
        re.sub(r"\[[-\d.,\s]+\]", lambda row: json.dumps(json.loads(row[0])), json.dumps(stored, indent=2))
        + "\n"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", nargs="?", type=Path, default=DATA)
    parser.add_argument("--write", action="store_true", help="replace the network in the package")
    arguments = parser.parse_args()
    patients = read_patients(arguments.folder)
    network = calibrate(patients)
    if arguments.write:
        target = Path(bis_like.__file__).with_suffix(".json")
        target.write_text(as_json(network, patients), encoding="utf-8")
        print(f"Wrote {target}")
    inputs = np.concatenate([patient.inputs for patient in patients])
    difference = np.nanmean(np.abs(network(inputs) - bis_like.calibrated_network()(inputs)))
    print(
        f"Refitted on {len(patients)} patients: on average {difference:.2f} points from the package's network."
    )


if __name__ == "__main__":
    main()
