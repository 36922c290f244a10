"""Routes, and the kinds of warnings and refusals, which a program can match."""

import json
import pickle

import pytest
from support import TRIAL, command

import implicit_sgd as sgd


@pytest.mark.filterwarnings("ignore::implicit_sgd.FitWarning")
@pytest.mark.parametrize(
    ("options", "route"), [({}, "dense"), ({"passes": 1}, "one-pass"), ({"method": "ai-sgd"}, "stochastic")]
)
def test_a_fit_names_its_route(trial, tmp_path, options, route):
    fit = sgd.fit("y ~ a", trial, save=tmp_path / "fit.json", **options)
    assert fit.route == route
    assert sgd.load(tmp_path / "fit.json").route == route


def test_a_path_has_a_route_and_kinds(trial):
    with pytest.warns(sgd.FitWarning):
        path = sgd.path("y ~ a + b", trial, lambda_count=3, momentum=0.5)
    assert path.route in ("dense", "working-set")
    assert path.warning_kinds == ["ignored-option"]


def test_each_warning_has_its_kind_here_and_in_the_commands_json(trial):
    formula = "y ~ a + I(2 * a)"
    with pytest.warns(sgd.FitWarning) as issued:
        fit = sgd.fit(formula, trial, momentum=0.5)
    assert fit.warning_kinds == ["ignored-option", "aliased"]
    assert [str(warning.message) for warning in issued] == fit.warnings
    assert [warning.message.kind for warning in issued] == fit.warning_kinds
    results = json.loads(command("fit", TRIAL, "--formula", formula, "--momentum", 0.5, "--json"))
    assert (results["route"], results["warning_kinds"]) == (fit.route, fit.warning_kinds)


@pytest.mark.parametrize(
    ("formula", "options", "kind", "category"),
    [
        ("y ~ a > 0 | b > 0", {}, "doubtful-formula", sgd.FitWarning),
        ("y ~ a", {"test": "absent"}, "no-test", sgd.FitWarning),
        ("I(a > 0) ~ a", {"model": "binomial"}, "separation", sgd.ConvergenceWarning),
        ("y ~ a", {"method": "sgd", "max_passes": 2, "tolerance": 1e-9}, "not-converged", sgd.ConvergenceWarning),
    ],
)
def test_a_warning_has_the_kind_of_its_cause(trial, formula, options, kind, category):
    with pytest.warns(sgd.FitWarning) as issued:
        sgd.fit(formula, trial, **options)
    assert (kind, category) in [(warning.message.kind, warning.category) for warning in issued]


def test_a_readers_guess_is_a_data_note(tmp_path):
    (tmp_path / "rows.csv").write_bytes(b"y,g\n1,caf\xe9\n2,caf\xe9\n4,tea\n6,tea\n")
    with pytest.warns(sgd.FitWarning):
        assert sgd.fit("y ~ g", tmp_path / "rows.csv").warning_kinds == ["data-note"]


def test_a_predictions_warning_has_a_kind(trial):
    fit = sgd.fit("y ~ bs(a, df = 4)", trial)
    with pytest.warns(sgd.FitWarning) as issued:
        fit.predict({"a": [100.0]})
    assert [warning.message.kind for warning in issued] == ["extrapolated"]


def test_a_pickle_without_a_route_or_kinds_opens(trial):
    with pytest.warns(sgd.FitWarning):
        state = sgd.fit("y ~ a", trial, momentum=0.5).__getstate__()
    fields = {
        name: value for name, value in json.loads(state["json"]).items() if name not in ("route", "warning_kinds")
    }
    fit = sgd.Fit.__new__(sgd.Fit)
    fit.__setstate__({**state, "json": json.dumps(fields).encode()})
    assert (fit.route, fit.warning_kinds) == (None, ["other"])


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        ({"lambda_": 0.1, "se": "sandwich"}, "standard-errors"),
        ({"lambda_": 0.1, "cluster": "group"}, "standard-errors"),
        ({"se": "hc3", "cluster": "group"}, "standard-errors"),
        ({"method": "block", "passes": 3}, "one-pass"),
        ({"method": "ai-sgd", "lower": {"a": 0}}, "constraint"),
        ({"model": "normal"}, None),
        ({"model": "poisson"}, None),
    ],
)
def test_an_exception_says_what_was_refused(trial, options, refusal):
    with pytest.raises(sgd.Error) as raised:
        sgd.fit("y ~ a", trial, **options)
    assert raised.value.refusal == refusal
    assert pickle.loads(pickle.dumps(raised.value)).refusal == refusal
