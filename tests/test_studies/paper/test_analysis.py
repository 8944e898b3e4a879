import numpy as np
import pandas as pd
import pytest

import pkpd
from eeg_features.errors import InputError
from pkpd.io.output import write_csv
from studies.paper.analysis import run_study
from studies.paper.cohort import read_cohort
from studies.paper.tables import tables
from studies.simulator import write_cohort


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return write_cohort(tmp_path_factory.mktemp("cohort"), seed=1, patients=2, minutes=15).parent


@pytest.fixture
def edited(folder):
    """The cohort after a change to its table, without the column that says it is simulated."""

    def read(change):
        table = pd.read_csv(folder / "cohort.csv", index_col="id").drop(columns="simulated")
        write_csv(change(table).reset_index(), folder / "edited.csv")
        return read_cohort(folder / "edited.csv")

    return read


def test_an_unreadable_recording_is_reported_and_the_rest_finish_on_a_cluster(folder, edited):
    distributed = pytest.importorskip("distributed")
    (folder / "cut.edf").write_bytes((folder / "patient01.edf").read_bytes()[:300])
    cohort = edited(lambda table: table.replace("patient01.edf", "cut.edf").drop("awake02"))
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        remote = run_study(cohort, scheduler=cluster.scheduler_address)
    assert [patient.id for patient in remote.patients] == ["patient02"]
    assert "patient01 is left out" in remote.warnings[0]
    assert "cut.edf" in remote.warnings[0]
    pd.testing.assert_frame_equal(remote.scores, run_study(cohort).scores, check_exact=True)

    awake = pkpd.read_recording(folder / "awake01.edf").extract(measures="apen", band_pass=False).apen.mean()
    table1 = tables(remote)["table1"].set_index("parameter")
    assert table1.estimate["e0"] == pytest.approx(awake)
    assert np.isnan(table1.estimate["ke0"])
    assert "at least 3 patients" in remote.warnings[-1]


def test_recorded_bis_is_told_apart_from_its_stand_in_and_a_given_e0_is_used(folder, edited):
    gas = pd.read_csv(folder / "patient01.csv")
    write_csv(pd.DataFrame({"time_s": gas.time_s + 60, "BIS": 90 - 6 * gas.iloc[:, 1]}), folder / "bis.csv")
    study = run_study(edited(lambda table: table.assign(bis=["bis.csv", "", "", ""])), e0=1.6)
    results = tables(study)
    pk = results["pk"].set_index(["id", "measure"])
    assert {("patient01", "bis"), ("patient02", "bis_like")} < set(pk.index)
    assert len(pk) == 8
    assert list(results["wilcoxon"].measure) == ["sef95", "bis or bis_like", "mef"]
    assert list(results["wilcoxon"].n) == [2, 2, 2]
    assert pk.e0["patient01", "apen"] == 1.6
    assert study.simulated  # the recordings say so themselves


@pytest.mark.parametrize(
    ("change", "e0", "message"),
    [
        (lambda table: table[:2], "awake", "no row with the role 'awake'"),
        (lambda table: table, 90.0, "--e0 is 90"),
        (lambda table: table.assign(eeg="absent.edf"), "fit", "none of the patients.*absent.edf"),
    ],
)
def test_mistakes(edited, change, e0, message):
    with pytest.raises(InputError, match=message):
        run_study(edited(change), e0=e0)
