"""The cohort file, and the files that it names."""

import numpy as np
import pandas as pd
import pytest

from eeg_features.errors import InputError
from studies.paper.cohort import read_cohort
from studies.paper.record import read_record

SECONDS = np.arange(0, 601, 5.0)


@pytest.fixture
def cohort(tmp_path):
    """Reads the given text as a cohort file, beside ten minutes of EEG and concentrations."""
    np.save(tmp_path / "eeg.npy", np.random.default_rng(0).normal(0, 15, 600 * 125))
    pd.DataFrame({"time_s": SECONDS, "Des (vol%)": 3 + SECONDS / 100}).to_csv(
        tmp_path / "gas.csv", index=False
    )

    def read(text, encoding="utf-8", **files):
        for name, columns in files.items():
            pd.DataFrame(columns).to_csv(tmp_path / f"{name}.csv", index=False)
        (tmp_path / "cohort.csv").write_text(text, encoding=encoding)
        return read_cohort(tmp_path / "cohort.csv")

    return read


def test_a_spreadsheet_s_file_reads_like_a_clean_one(cohort):
    clean = cohort("id,eeg,conc,rate,start_s,channel\n007,a/b.npy,gas.csv,127.5,90,Fp1+Fp2\n")
    saved = "Patient;EEG file;Concentration;Rate (Hz);Start (min);Channel\r\n"
    saved += "007;a\\b.npy;gas.csv;127,5;1,5;Fp1 + Fp2\r\n"
    assert cohort(saved, "utf-16").patients == clean.patients
    (patient,) = clean.patients
    assert (patient.id, patient.window) == ("007", (1.5, np.inf))
    assert patient.reading == {"rate": 127.5, "channel": ["Fp1", "Fp2"], "unit": None}


def test_a_misspelt_column_is_not_passed_over_in_silence(cohort):
    assert "'strat_s'" in cohort("id,eeg,conc,strat_s\na,e,c,60\n").notes[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,eeg\na,e\n", "no column 'conc'"),
        ("id,eeg,conc\na,e,c\na,f,d\n", "row 3.*twice"),
        ("id,eeg,conc\na,e,c\nb,f,\n", "row 3.*set role to awake"),
        ("id,eeg,conc,role\na,e,c,control\n", "patient or awake"),
        ("id,eeg,conc,role\na,e,,awake\n", "only awake"),
        ("id,eeg,conc,filtered\na,e,c,32 Hz\n", "neither yes nor no"),
        ("id,eeg,conc,start_min,end_s\na,e,c,2,100\n", "not after the start"),
        ("id,eeg,conc,start\na,e,c,09:30:00\n", "clock time"),
    ],
)
def test_mistakes_in_the_cohort_file(cohort, text, message):
    with pytest.raises(InputError, match=message):
        cohort(text)


def test_the_window_limits_the_epochs_but_not_the_history_and_bis_is_averaged_by_epoch(cohort):
    seconds = np.arange(0, 600, 0.1)
    bis = {"time_s": seconds, "BIS": np.where(seconds > 500, 0, 90 - seconds / 10)}
    text = "id,eeg,conc,bis,rate,start_min\na,eeg.npy,gas.csv,bis.csv,125,2\n"
    record = read_record(cohort(text, bis=bis).patients[0])
    assert (record.conc.time[0], record.conc_label, record.warnings) == (0, "Des (vol%)", ())
    assert "bis_like" not in record.measures
    assert all(2 <= measure.time[0] < 2.3 for measure in record.measures.values())
    monitor = record.measures["bis"]
    assert monitor.time[-1] < 505 / 60
    np.testing.assert_allclose(monitor.value[:-1], 90 - 6 * monitor.time[:-1], atol=0.02)


def test_one_file_in_hours_can_hold_every_patient_s_concentrations(cohort):
    gas = {"ID": ["a", "a", "b", "b"], "Time (h)": [0, 1, 0, 0.1], "fi": 9, "et": [1, 2, 3, 4]}
    record = read_record(
        cohort("id,eeg,conc,conc_column,rate\nb,eeg.npy,all.csv,et,125\n", all=gas).patients[0]
    )
    np.testing.assert_allclose([record.conc.time, record.conc.value], [[0, 6], [3, 4]])
    assert record.measures["apen"].time[-1] <= 6


def test_a_column_of_remarks_and_a_code_for_missing_are_passed_over(cohort, tmp_path):
    gas = {"time_min": [0, 5, 10], "Des": [3, -99, 6], "remark": ["", "analyser off", ""]}
    cohort("id,eeg,conc,rate\na,eeg.npy,coded.csv,125\n", coded=gas)
    record = read_record(read_cohort(tmp_path / "cohort.csv", missing=-99).patients[0])
    assert list(record.conc.value) == [3, 6]


def test_another_patient_s_file_raises_a_doubt(cohort):
    gas = {"id": "b", "time_s": SECONDS, "conc": SECONDS}
    record = read_record(cohort("id,eeg,conc,rate\na,eeg.npy,b.csv,125\n", b=gas).patients[0])
    assert "of subject 'b'" in record.warnings[0]


def test_seconds_that_name_no_unit_raise_a_doubt(cohort):
    gas = {"time": SECONDS, "conc": SECONDS}
    record = read_record(cohort("id,eeg,conc,rate\na,eeg.npy,bare.csv,125\n", bare=gas).patients[0])
    assert "taken as minutes" in record.warnings[0]


@pytest.mark.parametrize(
    ("rate", "gas", "message"),
    [
        ("", {"time_s": SECONDS, "c": SECONDS}, "the cohort file's column 'rate'"),
        (125, {"time_s": SECONDS, "fi": 1, "et": 2}, "the cohort file's column 'conc_column'"),
        (125, {"time": ["09:00:00", "09:10:00"], "c": [1, 2]}, "clock time"),
        (125, {"time_s": SECONDS + 7200, "c": SECONDS}, "concentration from 120 to 130 min"),
        (125, {"time_s": SECONDS, "c": 4}, "never changes"),
    ],
)
def test_files_that_cannot_be_analysed_get_a_remedy_that_applies(cohort, rate, gas, message):
    (patient,) = cohort(f"id,eeg,conc,rate\na,eeg.npy,other.csv,{rate}\n", other=gas).patients
    with pytest.raises(InputError, match=message):
        read_record(patient)
