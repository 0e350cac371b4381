from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "workflows").glob("*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_quietly_and_shows_its_plots(path, tmp_path_factory):
    notebook = nbformat.read(path, 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(
        notebook, timeout=300, resources={"metadata": {"path": tmp_path_factory.getbasetemp()}}
    ).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.get("name") == "stderr"] == []
    assert any("image/png" in output.get("data", {}) for output in outputs)
    if path.stem == "selection-and-damping":
        bars = [
            o.data["text/html"]
            for o in outputs
            if "<progress" in o.get("data", {}).get("text/html", "")
        ]
        stages = [
            [stage in html for stage in ("ingest", "diagnose", " stack", "mdd")] for html in bars
        ]
        assert stages == [[1, 1, 1, 1], [0, 0, 1, 1], [0, 0, 0, 1], [0, 0, 0, 1]]
