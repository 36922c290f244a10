"""The test data, R's answers on it, and the command."""

import json
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
TRIAL = ROOT / "tests/data/trial.csv"
NEW = ROOT / "tests/data/new.csv"
ANSWERS = json.loads((ROOT / "tests/data/answers.json").read_text())


def python(*arguments):
    return subprocess.run([sys.executable, *map(str, arguments)], capture_output=True, text=True, timeout=300)


def command(*arguments):
    """The output of the `sgd` command, which must succeed."""
    done = python("-m", "implicit_sgd", *arguments)
    assert done.returncode == 0, done.stderr
    return done.stdout


def keywords(flags):
    """The keywords for a list of flags and values."""
    options = {}
    for word in flags:
        if word.startswith("--"):
            values = options.setdefault(word[2:].replace("-", "_"), [])
        else:
            values.append(word)
    return {name: values[0] if len(values) == 1 else values or True for name, values in options.items()}


def flags(case):
    return " ".join(case["args"])


def run_examples(page, is_wanted=lambda example: True):
    """Runs the Python examples of a page of the manual in the current folder, and returns their variables."""
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    shutil.copytree(ROOT / "data", "data")
    variables = {}
    exec("\n".join(filter(is_wanted, examples)), variables)
    return variables


def timeless(results):
    return {field: value for field, value in results.items() if field != "seconds"}
