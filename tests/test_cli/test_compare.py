import pandas as pd
import pytest

import pkpd
from pkpd.fitting.folder import write_fit


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    root, data = tmp_path_factory.mktemp("fits"), pkpd.simulate(subjects=3).dataset
    model = pkpd.Model(vary=["c50"], residual="additive")
    for name, method, window in (("a", "pooled", None), ("b", "two-step", None), ("c", "pooled", (0, 50))):
        (root / name).mkdir()
        write_fit(pkpd.fit(data, model, method, window=window), root / name)
    return root


def test_fits_are_ranked_with_their_caveats(cli, folders, tmp_path):
    result = cli("compare", folders / "a", folders / "b", "-o", tmp_path / "table.csv")
    assert result.status == 0 and "SIMULATED" in result.out
    assert result.out.index("two-step") < result.out.index("pooled")
    assert "fitted in steps" in result.err
    ofv = pkpd.load(folders / "b").statistics["ofv"]
    assert pd.read_csv(tmp_path / "table.csv")["ofv"][0] == pytest.approx(ofv)


@pytest.mark.parametrize(
    ("names", "message"),
    [("ac", "different data"), ("a", "two or more"), ("aa", "named twice"), ("az", "not a fit folder")],
)
def test_refusals(cli, folders, names, message):
    result = cli("compare", *(folders / name for name in names))
    assert result.status == 2 and message in result.err
