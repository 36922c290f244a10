"""What can be done with a fit."""

import pickle
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from support import NEW, TRIAL, command

import implicit_sgd as sgd


def test_covariance_and_intervals_are_those_of_least_squares(trial):
    x = np.column_stack([np.ones(400), trial[["a", "b"]]])
    estimates, (squares,), *_ = np.linalg.lstsq(x, trial["y"])
    covariance = squares / 397 * np.linalg.inv(x.T @ x)
    reach = stats.t(397).ppf(0.9) * np.sqrt(covariance.diagonal())
    fit = sgd.fit("y ~ a + b", trial, level=0.8)
    assert_allclose(fit.covariance(), covariance)
    assert_allclose(fit.intervals(), np.column_stack([estimates - reach, estimates + reach]))
    assert_allclose(fit.wald_test([0, 1, 0], 0.3).statistic, (estimates[1] - 0.3) ** 2 / covariance[1, 1])
    for library in "pandas", "polars", "pyarrow":
        assert_allclose(np.asarray(fit.to_frame(library)["conf_high"]), estimates + reach)


def test_an_aliased_term_is_nan_and_is_warned_of_at_the_callers_line(trial):
    with pytest.warns(sgd.FitWarning, match="twin") as caught:
        fit = sgd.fit("y ~ a + twin", trial.assign(twin=trial["a"]))
    assert caught[0].filename == __file__
    for values in fit.estimates, fit.std_errors, fit.covariance()[0], fit.to_frame()["estimate"]:
        assert list(np.isnan(values)) == [False, False, True]


@pytest.mark.parametrize("options", [{"formula": "a > 0 ~ a"}, {"formula": "hit ~ a + b", "max_passes": 1}])
def test_a_fit_without_an_optimum_warns(options, trial):
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = sgd.fit(data=trial, model="binomial", **options)
    assert not fit.converged
    assert [warning.category for warning in caught].count(sgd.ConvergenceWarning) == 1
    assert [str(warning.message) for warning in caught] == fit.warnings


def test_html_and_plots_keep_users_text_as_text(trial):
    trial["group"] = trial["group"].replace({"mid": "x<script>&"})
    fit = sgd.fit("y ~ group + I(a < b)", trial)
    page = ElementTree.fromstring(f"<div>{fit._repr_html_()}</div>")
    assert [cell.text for cell in page.findall("table/tbody/tr/th")] == fit.names
    assert "groupx<script>&" in "".join(ElementTree.fromstring(fit.plot()._repr_svg_()).itertext())


def test_plots_are_the_commands(trial, tmp_path):
    command("fit", TRIAL, "--formula", "y ~ a", "--plot", tmp_path / "theirs.svg", "--plot-kind", "trace")
    sgd.fit("y ~ a", trial, plot_kind="trace").plot("trace", tmp_path / "ours.svg")
    assert (tmp_path / "ours.svg").read_text() == (tmp_path / "theirs.svg").read_text()


def test_model_files_are_the_commands(trial, tmp_path):
    fit = sgd.fit("kind ~ a + group", trial, model="multinomial")
    fit.save(tmp_path / "ours.json")
    predicted = command("predict", tmp_path / "ours.json", NEW, "--type", "class")
    assert predicted.split()[1:] == list(fit.predict(NEW, type="class"))

    command("path", TRIAL, "--formula", "y ~ a + b", "--folds", 3, "--save", tmp_path / "theirs.json")
    path = sgd.load(tmp_path / "theirs.json")
    predicted = command("predict", tmp_path / "theirs.json", NEW, "--lambda", "min")
    assert [float(cell) for cell in predicted.split()[1:]] == list(path.predict(NEW, lambda_="min"))


def test_saving_destroys_no_other_file(trial, tmp_path):
    (tmp_path / "notes.txt").write_text("keep")
    with pytest.raises(sgd.UsageError, match="left alone"):
        sgd.fit("y ~ a", trial).save(tmp_path / "notes.txt")
    with pytest.raises(sgd.DataError, match="not an sgd model"):
        sgd.load(tmp_path / "notes.txt")
    assert (tmp_path / "notes.txt").read_text() == "keep"


@pytest.mark.parametrize("make", [sgd.fit, sgd.path])
def test_a_pickle_keeps_everything(make, trial):
    result = make("y ~ gappy + group", trial)
    copy = pickle.loads(pickle.dumps(result))
    assert (type(copy), str(copy), copy.to_dict()) == (type(result), str(result), result.to_dict())
    assert_array_equal(copy.predict(trial), result.predict(trial))


def test_a_prediction_from_a_separated_fit_is_warned_of():
    table = {"y": [0, 0, 1, 2, 3, 1], "g": list("aabbcc")}
    with pytest.warns(sgd.FitWarning):
        fit = sgd.fit("y ~ g", table, model="poisson")
    with pytest.warns(sgd.FitWarning) as warned:
        fit.predict({"g": ["b", "a", "c"]})
    assert [warning.category for warning in warned] == [sgd.ConvergenceWarning, sgd.FitWarning]
    assert str(warned[1].message).startswith("row 2 has a prediction that runs off")


def test_the_figures_of_a_fit_are_attributes(trial):
    x = np.column_stack([np.ones(400), trial[["a", "b"]]])
    _, (squares,), *_ = np.linalg.lstsq(x, trial["y"])
    total, log_likelihood = 400 * np.var(trial["y"]), -200 * (np.log(2 * np.pi * squares / 400) + 1)
    fit = pickle.loads(pickle.dumps(sgd.fit("y ~ a + b", trial)))
    assert (fit.rows, fit.df_residual) == (400, 397)
    assert_allclose([fit.deviance, fit.null_deviance, fit.dispersion], [squares, total, squares / 397])
    assert_allclose([fit.log_likelihood, fit.r_squared], [log_likelihood, 1 - squares / total])
    assert_allclose([fit.aic, fit.bic], 4 * np.array([2, np.log(400)]) - 2 * log_likelihood)
    assert sgd.fit("y ~ a + b", trial, lambda_=0.1).bic is None


def test_a_term_is_tested_as_if_its_interactions_were_left_out(trial):
    full, additive, without = (sgd.fit(f"y ~ {terms}", trial) for terms in ("a * b", "a + b", "b"))
    table = full.anova()
    assert list(table["name"]) == ["a", "b", "a:b"]
    assert_allclose(table["statistic"][0], (without.deviance - additive.deviance) / full.dispersion)
    with pytest.warns(sgd.FitWarning, match="no test of a, b"):
        assert sgd.fit("y ~ a + b", trial, se="none").anova()["p_value"].isna().all()


def test_fits_are_compared_side_by_side(trial):
    fits = [sgd.fit(formula, trial) for formula in ("y ~ a", "y ~ a + b")]
    table = ElementTree.fromstring(sgd.compare(*fits, labels=["<small>", "a & b"], format="html"))
    lines = {line[0].text: [cell.text for cell in line[1:]] for line in table.iterfind("tbody/tr")}
    assert [cell.text for cell in table.find("thead/tr")] == [None, "<small>", "a & b"]
    assert lines["AIC"] == [f"{fit.aic:.2f}" for fit in fits]
    assert lines["b"][0] is None
    for wrong in {"labels": ["one"]}, {"format": "word"}:
        with pytest.raises(sgd.UsageError):
            sgd.compare(*fits, **wrong)


def test_a_plot_shows_the_terms_that_are_chosen(trial):
    svg = sgd.fit("y ~ I(2 * a) + I(3 * b)", trial).plot(terms="I(3 * b)").svg
    assert "I(3 * b)" in svg and "I(2 * a)" not in svg


def test_a_frame_of_predictions_keeps_the_index(trial):
    fit, shuffled = sgd.fit("y ~ a + b", trial), trial.iloc[::-7]
    joined = trial.join(fit.predict_frame(shuffled), how="inner")
    assert len(joined) == len(shuffled)
    assert_allclose(joined["prediction"], fit.predict(joined))
