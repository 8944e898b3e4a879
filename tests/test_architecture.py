import ast
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
LAYERS = [
    "eeg_features",
    "pkpd.io",
    "pkpd.parallel",
    "pkpd.model",
    "pkpd.fitting",
    "pkpd.diagnostics",
    "pkpd.report",
    "studies",
    "pkpd_cli",
]


def layer(module):
    return next((k for k, name in enumerate(LAYERS) if f"{module}.".startswith(f"{name}.")), -1)


def test_imports_run_one_way():
    for path in (path for name in LAYERS for path in (ROOT / name.replace(".", "/")).rglob("*.py")):
        own = layer(".".join(path.relative_to(ROOT).parts))
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                for module in (
                    [node.module] if isinstance(node, ast.ImportFrom) else [each.name for each in node.names]
                ):
                    assert layer(module) <= own, f"{path} imports {module}"


def test_heavy_libraries_load_only_when_used():
    code = "import sys, eeg_features, pkpd, studies, pkpd_cli.app; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "pkpd_cli.fit" in loaded
    assert not {"pymc", "arviz", "numba", "matplotlib", "pandas"} & set(loaded)
