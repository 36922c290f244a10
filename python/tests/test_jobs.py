"""The worked jobs in `examples/jobs` run to their last table and figure, and find what was simulated."""

import runpy
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from support import ROOT


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def variables(job, figures):
        found = runpy.run_path(ROOT / "examples/jobs" / f"{job}.py")
        assert len([ElementTree.parse(path) for path in tmp_path.glob("*.svg")]) == figures
        return found

    return variables


def covers(row, truth):
    return row.conf_low < truth < row.conf_high


def test_insurance(run):
    job = run("insurance", figures=2)
    ratios = job["relativities"].to_frame()
    assert covers(ratios[ratios.name.str.endswith("city")].iloc[0], job["REGION_RATES"]["city"])
    assert job["held_out"].overdispersion["p_value"] > 0.01
    tariff, renewals = pd.read_csv("insurance-tariff.csv"), job["renewals"]
    assert list(tariff.policy) == list(renewals.policy)
    rate = 0.15 * renewals.region.map(job["REGION_RATES"]) * (1 + 2 * np.exp((18 - renewals.age) / 6))
    assert tariff.premium.sum() == pytest.approx((rate * 100 * renewals.power**0.5).sum(), rel=0.06)


def test_panel(run):
    job = run("panel", figures=1)
    assert covers(job["mean_effect"].to_frame().iloc[0], 3 * job["EFFECT_PER_YEAR"])
    assert (job["no_earlier_trend"].df, job["no_earlier_trend"].p_value > 0.01) == (4, True)
    assert "Fixed effects" in job["table"]


def test_survival(run):
    job = run("survival", figures=2)
    tests = job["first"].proportional_hazards().set_index("name").p_value
    assert tests["stage"] < 1e-6 < tests["arm"]
    assert covers(job["ratios"].to_frame().iloc[0], job["HAZARD_RATIO"])
    assert (pd.read_csv("survival-gains.csv").conf_low > 0).all()


def test_clicks(run):
    job = run("clicks", figures=1)
    last_day = pd.read_csv("clicks.csv").query("day == 7")
    slope = (job["LOG_ODDS_PER_POSITION"] * last_day.chance * (1 - last_day.chance)).mean()
    assert covers(job["effects"].to_frame().iloc[0], slope)
    bins = job["last_day"].calibration()
    assert (abs(bins.observed - bins.predicted) < 3.5 * bins.std_error).all()
    assert list(pd.read_csv("clicks-scores.csv").impression) == list(last_day.impression)
