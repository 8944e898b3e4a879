import os
from pathlib import Path

import nbformat
from nbclient import NotebookClient

ROOT = Path(__file__).resolve().parents[1]


def test_the_notebook_runs_shows_tables_and_figures_and_finds_the_truth(tmp_path):
    notebook = nbformat.read(ROOT / "examples" / "eeg_to_population.ipynb", as_version=4)
    check = "np.testing.assert_allclose(ke0.iloc[-1], ke0['truth'].iloc[-1], rtol=0.2)"
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    NotebookClient(notebook, timeout=600).execute(cwd=tmp_path, env=environment)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("<table" in output.get("data", {}).get("text/html", "") for output in outputs) == 4
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2
