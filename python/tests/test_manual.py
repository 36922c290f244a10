"""The README and the tutorial run, and the keywords' types are those of the command's flags."""

import re

import pytest
from support import ROOT, command, python, run_examples

from implicit_sgd import _keywords

# These are parameters of their own, or belong to the command alone.
APART = {"help", "json", "formula", "threads", "progress", "typed", "at", "fitted", "resume", "save"}


@pytest.mark.parametrize(("page", "figure"), [("../README.md", "log-wage"), ("tutorial.md", "wage-by-experience")])
def test_the_examples_run(page, figure, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_examples(page)["fit"].converged
    assert (tmp_path / f"{figure}.svg").exists()
    assert (ROOT / f"docs/figures/{figure}.svg").exists()


@pytest.mark.parametrize(
    ("name", "types"),
    [
        ("fit", "Fitting"),
        ("path", "Tracing"),
        ("predict", "Predicting"),
        ("effects", "Averaging"),
        ("check", "Checking"),
    ],
)
def test_each_flag_is_a_typed_keyword(name, types):
    flags = re.findall(r"^ +(?:-\w, )?--([\w-]+)", command(name, "--help"), re.MULTILINE)
    expected = {flag.replace("-", "_") for flag in flags if not flag.startswith("plot")}
    assert {key.rstrip("_") for key in getattr(_keywords, types).__annotations__} - APART == expected - APART


def test_mypy_accepts_the_tutorial_and_rejects_a_misspelt_keyword(tmp_path, monkeypatch):
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
    (tmp_path / "tutorial.py").write_text("\n".join([*examples, "sgd.fit('y ~ x', wages, clustre='region')"]))
    monkeypatch.chdir(ROOT)
    monkeypatch.delenv("PYTHONPATH", raising=False)
    monkeypatch.setenv("MYPYPATH", str(ROOT / "python"))
    lines = python("-m", "mypy", "--cache-dir", "target/mypy-tutorial", tmp_path / "tutorial.py").stdout.splitlines()
    (error,) = (line for line in lines if ": error:" in line)
    assert 'Unexpected keyword argument "clustre"' in error
