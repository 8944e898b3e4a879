"""The files of a finished study."""

import json
from pathlib import Path

from pkpd import __version__
from pkpd.io.output import write_csv
from studies.paper.analysis import Study
from studies.paper.report import write_report
from studies.paper.tables import tables

FORMAT_VERSION = 1
FILES = (
    *(f"{stem}.csv" for stem in ("table1", "table2", "epoch_length", "pk", "summary", "wilcoxon", "epochs")),
    *(f"figure{number}.{suffix}" for number in range(1, 8) for suffix in ("png", "pdf")),
    "report.html",
    "study.json",
)
_SAMPLING = ("seed", "chains", "tune", "draws", "rhat_max", "ess_min", "divergences")


def write_study(study: Study, folder: Path) -> None:
    """Write `FILES` into a folder that exists."""
    results = tables(study)
    for stem, table in (results | {"epochs": study.epochs}).items():
        write_csv(table.assign(simulated=1) if study.simulated else table, folder / f"{stem}.csv")
    write_report(study, results, folder)
    description = {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "simulated": study.simulated,
        "cohort_checksum": study.cohort.checksum,
        "patients": len(study.patients),
        "units": {"time": "min", "conc": study.conc_label},
        "e0": study.baseline.origin,
        "bayes": study.bayes
        and {key: {**study.bayes.options, **study.bayes.statistics}[key] for key in _SAMPLING},
        "left_out": dict(study.unread),
        "warnings": study.warnings,
    }
    (folder / "study.json").write_text(json.dumps(description, indent=2) + "\n", encoding="utf-8")
