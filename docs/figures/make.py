"""Draws the figures of the README and the tutorial again. It needs the Python package, with pandas."""

import contextlib
import re
import shutil
import tempfile
from pathlib import Path

FIGURES = Path(__file__).resolve().parent
ROOT = FIGURES.parents[1]

with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    shutil.copytree(ROOT / "data", "data")
    for page in ("README.md", "docs/tutorial.md"):
        exec("\n".join(re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)), {})
    for figure in Path().glob("*.svg"):
        shutil.copy(figure, FIGURES)
