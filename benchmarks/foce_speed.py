"""FOCE-I on the phenobarbital data, beside OpenPKPD, which is only run and needs Python 3.12 or later."""

import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import pandas as pd
from measuring import ROOT, real_data, report, seconds

import pkpd

NONMEM_OFV = 586.276


def with_openpkpd(data: Path) -> tuple[float, float]:
    """Its seconds and its objective, with starting values near the answer and without standard errors."""
    from openpkpd import ModelBuilder

    frame = pd.read_csv(data)
    dose = (frame["AMT"] > 0).astype(int)
    with tempfile.TemporaryDirectory() as folder:
        frame.assign(EVID=dose, MDV=dose, LOW=(frame["APGR"] < 5).astype(int)).to_csv(
            f"{folder}/d.csv", index=False
        )
        built = (
            ModelBuilder()
            .data(f"{folder}/d.csv")
            .covariates(["WGT", "LOW"])
            .subroutines(advan=1, trans=2)
            .pk("CL = THETA(1) * WGT * EXP(ETA(1))\nV = THETA(2) * WGT * (1 + THETA(3) * LOW) * EXP(ETA(2))")
            .error("Y = F * (1 + EPS(1))")
            .theta([(0.0005, 0.005, 0.05), (0.1, 1.0, 10), (-0.99, 0.1, 5)])
            .omega([0.03, 0.03])
            .sigma(0.015)
            .estimation(method="FOCE", interaction=True, maxeval=9999)
            .build()
        )
        began = time.perf_counter()
        result = built.fit()
    print("OpenPKPD's thetas:", result.theta_final)
    return time.perf_counter() - began, result.ofv


def main() -> None:
    path, model = (
        real_data("phenobarbital/data.csv"),
        pkpd.read_model(ROOT / "examples" / "phenobarbital.toml"),
    )
    data = pkpd.read_dataset(path, **model.data)
    ours, ofv = (
        seconds(lambda: pkpd.fit(data, model, "foce")),
        pkpd.fit(data, model, "foce").statistics["ofv"],
    )
    assert abs(ofv - NONMEM_OFV) < 0.01
    print(f"FOCE-I with standard errors: {ours:.3f} s, OFV {ofv:.4f} (NONMEM: {NONMEM_OFV})")
    if not find_spec("openpkpd"):
        return print("OpenPKPD is not installed, so there is no ratio. It needs Python 3.12 or later.")
    theirs, their_ofv = with_openpkpd(path)
    report(
        "FOCE-I beside OpenPKPD", theirs / ours, at_least=50, detail=f"{theirs:.1f} s, OFV {their_ofv:.3f}"
    )


if __name__ == "__main__":
    main()
