"""`pkpd reproduce` and `pkpd study`, on a small cohort and without the Bayesian fit."""

import json

import numpy as np
import pandas as pd
import pytest

from pkpd_cli.app import main
from studies.paper.folder import FILES

TABLES = [name for name in FILES if name.endswith(".csv")]
ODD_ID = "=<b>$\\x$</b>"


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main([str(argument) for argument in arguments])
    assert not stop.value.code


@pytest.fixture(scope="module")
def reproduced(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduced")
    run("reproduce", "--subjects", 3, "--minutes", 30, "--seed", 4, "--no-bayes", "-o", folder)
    return folder


def test_the_true_ke0_is_recovered_from_raw_eeg(reproduced):
    truth = np.exp(np.log(pd.read_csv(reproduced / "truth.csv").ke0).mean())
    ke0 = pd.read_csv(reproduced / "table1.csv", index_col="parameter").loc["ke0"]
    assert ke0.truth == pytest.approx(truth)
    assert ke0.estimate == pytest.approx(truth, rel=0.2)


def test_the_tables_agree_with_each_other(reproduced):
    pk = pd.read_csv(reproduced / "pk.csv")
    assert list(pk.columns[:5]) == ["id", "measure", "pk", "se", "r2"]
    assert list(pk.measure[:4]) == ["apen", "sef95", "bis_like", "mef"]
    grid = pd.read_csv(reproduced / "table2.csv", index_col=["m", "r"])
    lengths = pd.read_csv(reproduced / "epoch_length.csv", index_col="samples")
    assert (len(grid), list(lengths.index)) == (30, [256, 512, 1024, 2048])
    assert grid.pk[2, 0.2] == lengths.pk[1024] == pytest.approx(pk.pk[pk.measure == "apen"].mean())
    assert grid.pk.nunique() > 25
    assert grid.pk[1, 0.0] != 0.5  # samples still tie, so the EEG was not filtered a second time


def test_everything_is_written_and_marked_as_simulated(reproduced):
    assert all((reproduced / name).stat().st_size for name in FILES)
    assert all(pd.read_csv(reproduced / name).simulated.all() for name in [*TABLES, "truth.csv"])
    assert json.loads((reproduced / "study.json").read_text())["simulated"]
    page = (reproduced / "report.html").read_text(encoding="utf-8")
    assert page.index("does not confirm or refute the clinical finding") < page.index("<table")
    assert page.count("Simulated data.</") == page.count("<table") + page.count("<figure")
    assert "not available" in page


def test_a_study_of_the_written_cohort_gives_the_same_tables_on_two_cores(cli, reproduced, tmp_path):
    for file in (reproduced / "cohort").glob("[!.]*"):
        renamed = file.name in ("cohort.csv", "truth.csv")
        content = file.read_bytes()
        (tmp_path / file.name).write_bytes(
            content.replace(b"patient02,", f"{ODD_ID},".encode()) if renamed else content
        )
    result = cli("study", tmp_path / "cohort.csv", "--no-bayes", "--jobs", 2, "-o", tmp_path / "out")
    assert str(tmp_path / "out" / "report.html") in result.out
    for name in TABLES:
        ours = (tmp_path / "out" / name).read_text(encoding="utf-8")
        assert ours.replace(f"'{ODD_ID}", "patient02") == (reproduced / name).read_text(encoding="utf-8")
    assert "<b>" not in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_a_user_s_file_in_the_way_is_refused_before_the_work(cli, tmp_path):
    (tmp_path / "table1.csv").write_text("mine")
    result = cli("reproduce", "-o", tmp_path)
    assert (result.status, result.out) == (2, "")
    assert (tmp_path / "table1.csv").read_text() == "mine"
