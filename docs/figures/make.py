"""Draws the figures of the README and the tutorial again. It needs the Python package, with pandas."""

import contextlib
import re
import runpy
import shutil
import tempfile
from pathlib import Path

FIGURES = Path(__file__).resolve().parent
ROOT = FIGURES.parents[1]
PAGES = [(ROOT / page).read_text() for page in ("README.md", "docs/tutorial.md")]

with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
    shutil.copytree(ROOT / "data", "data")
    for page in PAGES:
        exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    for job in (ROOT / "examples/jobs").glob("*.py"):
        runpy.run_path(str(job))
    for figure in re.findall(r"figures/([\w-]+\.svg)", "".join(PAGES)):
        shutil.copy(figure, FIGURES)
