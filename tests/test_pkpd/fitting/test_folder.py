import json

import numpy as np
import pandas as pd
import pytest

import pkpd
from pkpd import Covariate, Dataset, InputError, Model
from pkpd.fitting.folder import write_fit


@pytest.mark.parametrize("method", ["individual", "nonparametric", "pooled", "two-step", "foce"])
def test_a_fit_comes_back_whole(cohort, tmp_path, method):
    frame = cohort(subjects=4)
    frame = frame.assign(id=frame.id.map(dict(enumerate(["007", "=1+1", "<b>é", "NA1"]))), simulated=1)
    covariates = [Covariate("c50", "sex", "categorical")] * (method == "foce")
    model = Model(bounds={"gamma": (0.5, np.inf)}, fixed={"e0": 95}, covariates=covariates)
    result = pkpd.fit(
        Dataset.from_frame(frame), Model() if method == "nonparametric" else model, method, window=(1, 90)
    )
    write_fit(result, tmp_path)
    loaded = pkpd.load(tmp_path)
    for name in ("individual", "population", "predictions"):
        pd.testing.assert_frame_equal(getattr(loaded, name), getattr(result, name), check_exact=True)
        assert "simulated" in pd.read_csv(tmp_path / f"{name}.csv")
    for name in ("method", "model", "statistics", "notes", "warnings", "options"):
        assert getattr(loaded, name) == getattr(result, name)
    assert loaded.tables.keys() == result.tables.keys()
    pd.testing.assert_frame_equal(loaded.dataset.to_frame(), result.dataset.to_frame())


def test_a_python_curve_is_not_saved_as_code(record, tmp_path):
    result = pkpd.fit(Dataset.from_frame(record()), Model(curve=lambda ce, e0, c50: e0 * np.exp(-ce / c50)))
    write_fit(result, tmp_path)
    loaded = pkpd.load(tmp_path)
    assert loaded.model.parameters == ("e0", "c50", "ke0")
    with pytest.raises(InputError, match="Python function"):
        pkpd.fit(loaded.dataset, loaded.model)


def test_folders_that_cannot_be_loaded(record, tmp_path):
    with pytest.raises(InputError, match="not a fit folder"):
        pkpd.load(tmp_path)
    write_fit(pkpd.fit(Dataset.from_frame(record())), tmp_path)
    (tmp_path / "population.csv").unlink()
    with pytest.raises(InputError, match=r"population\.csv"):
        pkpd.load(tmp_path)
    (tmp_path / "fit.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(InputError, match="Update pkpd-eeg"):
        pkpd.load(tmp_path)
