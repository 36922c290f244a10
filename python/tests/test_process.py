"""Signals, threads, forks and imports, each in a process of its own."""

import sys

import pytest
from support import TRIAL, python, run_examples

# It would take days.
ENDLESS = f"sgd.fit('y ~ a', {str(TRIAL)!r}, method='ai-sgd', passes=10**10, progress=True)"


def run(script):
    done = python("-c", "import os, signal, sys, threading, time, implicit_sgd as sgd\n" + script)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_a_long_fit_shows_progress_frees_the_gil_and_stops_on_ctrl_c():
    script = f"""
import io
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.stderr = shown = io.StringIO()
def interrupt():
    while "fitting, pass" not in shown.getvalue():
        time.sleep(0.01)
    os.kill(os.getpid(), signal.SIGINT)
threading.Thread(target=interrupt, daemon=True).start()
try:
    {ENDLESS}
except KeyboardInterrupt:
    print("interrupted")
# The abandoned work ends too.
used = -1
while time.process_time() > used + 0.005:
    used = time.process_time()
    time.sleep(0.2)
"""
    assert run(script) == "interrupted\n"


@pytest.mark.parametrize(
    "call",
    [
        "sgd.fit('y ~ x', pa.RecordBatchReader.from_batches(batch.schema, batches()))",
        "sgd.Stream('y ~ x').update(pa.RecordBatchReader.from_batches(batch.schema, batches()))",
        "sgd.fit(np.arange(9.0)[:, None], np.arange(9.0) % 2, method='ai-sgd', passes=10**10)",
    ],
)
def test_python_exits_normally_after_ctrl_c(call):
    script = f"""
import numpy as np, pyarrow as pa
batch = pa.record_batch({{"y": np.array([1.0, 3, 2]), "x": np.array([1.0, 2, 4])}})
def batches():
    while True:
        time.sleep(0.01)
        yield batch
signal.signal(signal.SIGALRM, signal.default_int_handler)
try:
    signal.setitimer(signal.ITIMER_REAL, 0.3)
    {call}
except KeyboardInterrupt:
    print("interrupted")
"""
    assert run(script) == "interrupted\n"


def test_a_fit_works_after_a_fork():
    script = f"""
fit = lambda: list(sgd.fit('y ~ a', {str(TRIAL)!r}).estimates)
expected = fit()
if os.fork() == 0:
    signal.alarm(100)
    os._exit(0 if fit() == expected else 1)
print(os.wait()[1])
"""
    assert run(script) == "0\n"


@pytest.mark.skipif(sys.platform != "linux", reason="the threads are counted in /proc")
def test_idle_threads_are_kept_until_a_fork():
    script = f"""
count = lambda: len(os.listdir("/proc/self/task"))
def fork():
    if os.fork() == 0:
        os._exit(0)
    os.wait()
    return count()
before = fork()
for _ in range(3):
    sgd.fit('y ~ a', {str(TRIAL)!r}, threads=5)
print(count() - before >= 5, count() - before < 10, fork() - before)
"""
    assert run(script) == "True True 0\n"


def test_only_numpy_is_needed():
    script = f"""
sgd.fit('y ~ a', {str(TRIAL)!r}).predict({str(TRIAL)!r})
print([name for name in ("pandas", "polars", "pyarrow", "scipy", "sklearn") if name in sys.modules])
"""
    assert run(script) == "[]\n"


def test_the_command_has_its_exit_statuses():
    fit = ["-m", "implicit_sgd", "fit", TRIAL, "--formula"]
    assert python(*fit, "y ~ (a").returncode == 2
    assert python(*fit, "a > 0 ~ a", "--model", "binomial").returncode == 3


def test_the_manuals_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert {"fit", "path", "line", "stream", "search"} <= run_examples("python.md").keys()
    assert (tmp_path / "cv.svg").exists()
