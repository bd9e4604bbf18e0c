"""The worked examples run as scripts, and a real Jupyter kernel shows tables, bars and plots."""

import os
import re
import subprocess
import sys

import pytest

from support import ROOT

pytestmark = pytest.mark.slow
EXAMPLES = ROOT / "docs" / "examples"
PRINTED = {
    "captured_samples": r"detected=True, paths=3",
    "codebook_and_training": r"level 6: sectors 4[23] and 1[34](.|\n)*Path\(aod_deg=20",
    "own_strategy": r"<sector_sweep> +compressive +posterior",
    "precoders": r"\n7 +0\.8\d+ +0\.9\d+",
    "ray_traced_panel": r"detected=True.*paths=4",
    "tracking": r"4[01] +blocked",
}


@pytest.mark.parametrize("script", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.stem)
def test_an_example_runs(script, tmp_path):
    environment = os.environ | {"MPLBACKEND": "Agg", "PYTHONUTF8": "1"}
    done = subprocess.run(
        [sys.executable, script],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        encoding="utf-8",
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert re.search(PRINTED[script.stem], done.stdout), done.stdout
    assert f"(../examples/{script.name})" in (ROOT / "docs/guides/python.md").read_text(encoding="utf-8")


@pytest.fixture
def cell(tmp_path, monkeypatch):
    """Runs code in a kernel on loopback, and gives all that it displayed, by media type."""
    pytest.importorskip("ipykernel")
    from jupyter_client.manager import run_kernel

    monkeypatch.delenv("MPLBACKEND", raising=False)
    for name in ("IPYTHONDIR", "JUPYTER_RUNTIME_DIR"):
        monkeypatch.setenv(name, str(tmp_path))

    def run(code):
        messages, shown = [], {}
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=300)["content"]
        assert reply["status"] == "ok", reply["evalue"]
        for message in messages:
            for kind, data in message["content"].get("data", {}).items():
                shown[kind] = shown.get(kind, "") + data
        return shown

    with run_kernel(cwd=str(tmp_path), startup_timeout=120) as client:
        yield run


def test_a_kernel_shows_tables_bars_and_plots_of_its_own_strategy(cell):
    _, _, definition, *_ = (EXAMPLES / "own_strategy.py").read_text(encoding="utf-8").split("# %%")
    cell(definition)
    cell('link = beamrig.load_experiment(None, {"bs.profile": line_array(16), "ms.profile": line_array(16)})')
    vary = '{"training.strategy": [sector_sweep, "compressive"], "training.snr_db": [0, 10]}'
    page = cell(f"points = sweep(link, trials=3, vary={vary}, workers=2)\npoints")["text/html"]
    assert '<progress value="12" max="12"' in page and "<td>&lt;sector_sweep&gt;</td>" in page
    assert cell("sum(point.failed for point in points)") == {"text/plain": "0"}
    assert "image/png" in cell("plot_sweep(points)")
    assert "Paths found" in cell("beamrig.run(link)")["text/html"]
    page = cell("beamrig.track(link, frames=5)")["text/html"]
    assert '<progress value="5" max="5"' in page and "<table>" in page
