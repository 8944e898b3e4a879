"""The simulated patients and volunteers, and their files."""

import os
from dataclasses import dataclass
from pathlib import Path

import edfio
import numpy as np
import pandas as pd

from eeg_features.checks import whole
from pkpd.io.output import output_folder, write_csv
from studies.simulator.eeg import C50, GAMMA, KE0, RATE, RESOLUTION, Array, depth, drift, record_eeg
from studies.simulator.gas import Course, cycle_desflurane

# Assumed, as SDs of logarithms: no spread between patients is published with the typical values.
_OMEGA = {"ke0": 0.25, "c50": 0.15, "gamma": 0.1}
# Arousal acts like a change in concentration, and wanders slowly.
_AROUSAL_SD, _AROUSAL_MEMORY_S = 0.12, 600

_MOST_VOLUNTEERS, _AWAKE_MINUTES = 12, 5
_ANALYSER_EVERY = 4  # steps of the gas model: one reading an epoch, shown to 0.1 vol%
_DIGITAL_RANGE = (-32768, 32767)


@dataclass(frozen=True, eq=False)
class SimulatedPatient:
    """One patient's true parameters, concentrations and EEG."""

    truth: dict[str, float]
    course: Course
    eeg: Array


def simulate_patient(minutes: int, rng: np.random.Generator) -> SimulatedPatient:
    """Draw a patient and record them under the paper's protocol."""
    typical = {"ke0": KE0, "c50": C50, "gamma": GAMMA}
    truth = {name: value * rng.lognormal(0, _OMEGA[name]) for name, value in typical.items()}
    course = cycle_desflurane(truth["ke0"], 60 * minutes, rng)
    arousal = drift(len(course.time_s), course.time_s[1], sd=_AROUSAL_SD, memory_s=_AROUSAL_MEMORY_S, rng=rng)
    depths = depth(course.effect_site * np.exp(-arousal), truth["c50"], truth["gamma"])
    return SimulatedPatient(truth, course, record_eeg(course.time_s, depths, round(60 * minutes * RATE), rng))


def write_cohort(folder: str | os.PathLike[str], *, seed: int, patients: int = 12, minutes: int = 90) -> Path:
    """Simulate a cohort into `folder`, and return the path of its `cohort.csv`, for `pkpd study`.

    Each patient has an EDF file and a CSV of end-tidal desflurane. There are as many awake volunteers, up
    to 12. `truth.csv` holds the patients' own ke0 (/min), C50 (vol%) and γ. Every file is marked simulated.
    """
    patient_rng, volunteer_rng = np.random.default_rng(whole("The seed", seed, 0, 2**63)).spawn(2)
    whole("The number of patients", patients, 1, 10_000)
    whole("The record's length in minutes", minutes, 5, 24 * 60)
    rows, truths = [], []
    with output_folder(folder, kind="cohort") as draft:
        for number, rng in enumerate(patient_rng.spawn(patients), 1):
            name, patient = f"patient{number:02}", simulate_patient(minutes, rng)
            _write_edf(patient.eeg, draft / f"{name}.edf")
            _write_end_tidal(patient.course, draft / f"{name}.csv")
            rows.append({"id": name, "role": "patient", "eeg": f"{name}.edf", "conc": f"{name}.csv"})
            truths.append({"id": name, **patient.truth})
        for number, rng in enumerate(volunteer_rng.spawn(min(patients, _MOST_VOLUNTEERS)), 1):
            name = f"awake{number:02}"
            eeg = record_eeg(np.zeros(1), np.zeros(1), round(60 * _AWAKE_MINUTES * RATE), rng)
            _write_edf(eeg, draft / f"{name}.edf")
            rows.append({"id": name, "role": "awake", "eeg": f"{name}.edf"})
        write_csv(pd.DataFrame(rows).assign(filtered="yes", simulated=1), draft / "cohort.csv")
        write_csv(pd.DataFrame(truths).assign(simulated=1), draft / "truth.csv")
    return Path(folder) / "cohort.csv"


def _write_edf(eeg: Array, path: Path) -> None:
    signal = edfio.EdfSignal(
        eeg,
        RATE,
        label="EEG Fp1-Fpz",
        transducer_type="simulated",
        physical_dimension="uV",
        # One digital step is one step of the simulated converter, so equal samples stay equal.
        physical_range=(round(RESOLUTION * _DIGITAL_RANGE[0], 1), round(RESOLUTION * _DIGITAL_RANGE[1], 1)),
        digital_range=_DIGITAL_RANGE,
        prefiltering="HP:0.5Hz LP:32Hz",
    )
    edfio.Edf(
        [signal],
        patient=edfio.Patient(code=path.stem, name="simulated"),
        recording=edfio.Recording(equipment_code="pkpd-eeg", additional=["simulated"]),
    ).write(path)


def _write_end_tidal(course: Course, path: Path) -> None:
    readings = {
        "time_s": course.time_s[::_ANALYSER_EVERY].round(3),
        "End-tidal desflurane (vol%)": course.end_tidal[::_ANALYSER_EVERY].round(1),
    }
    write_csv(pd.DataFrame(readings).assign(simulated=1), path)
