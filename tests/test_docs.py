"""Every example and every Python block of the manual runs."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
BLOCKS = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if (blocks := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M))
}


@pytest.mark.parametrize("page", BLOCKS)
def test_page_runs(page, tmp_path):
    run = subprocess.run(
        [sys.executable, "-c", "\n".join(BLOCKS[page])],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.name)
def test_example_saves_its_figure(script, tmp_path):
    figure = tmp_path / "figure.png"
    subprocess.run([sys.executable, script, figure], cwd=tmp_path, check=True)
    assert figure.read_bytes().startswith(b"\x89PNG")
