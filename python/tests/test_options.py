"""Keywords fill the same options as the command's flags, and meet the same checks."""

from decimal import Decimal

import numpy as np
import pytest
from support import TRIAL, python, timeless

import implicit_sgd as sgd
from implicit_sgd._wording import in_keywords


@pytest.mark.parametrize(
    ("call", "spellings"),
    [
        (sgd.fit, [{"lambda_": value} for value in (0.5, "0.5", [0.5], np.float32(0.5), Decimal("0.5"))]),
        (sgd.fit, [{"no_intercept": True}, {"no-intercept": "true"}, {"no_intercept": np.True_}]),
        (sgd.fit, [{}, {"no_intercept": False}, {"lambda_": None}, {"test": []}, {"seed": 2**64 - 1}]),
        (sgd.fit, [{"lower": value} for value in ({"a": 9}, {"a": np.int64(9)}, "a=9", ["a = 9"], [{"a": 9.0}])]),
        (sgd.path, [{"lambda_": value} for value in ([0.5, 0.25], "0.5,0.25", np.array([0.5, 0.25]))]),
    ],
)
@pytest.mark.filterwarnings("ignore::implicit_sgd.FitWarning")
def test_a_value_may_be_spelt_in_several_ways(trial, call, spellings):
    first, *others = (timeless(call("y ~ a + b", trial, **options).to_dict()) for options in spellings)
    for other in others:
        assert other == first


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"passes": 1.5}, "'1.5' for `passes`: expected a whole number"),
        ({"passes": True}, "'true' for `passes`"),
        ({"seed": -1}, "'-1' for `seed`"),
        ({"seed": 10**50}, "for `seed`"),
        ({"lambda_": [1, 2]}, "`lambda_` takes one value"),
        ({"no_intercept": 1}, "`no_intercept` is true or false"),
        ({"se": "robust"}, "'robust' for `se`: the possible values are auto, model"),
        ({"model": "cox", "ties": "exact"}, "'exact' for `ties`: the possible values are"),
        ({"lower": {"a": None}}, "expected TERM=X"),
        ({"memory": 10}, "at least 1KB"),
        ({"index_base": 2}, "'2' for `index_base`"),
    ],
)
def test_a_bad_value_is_named_with_its_option(trial, options, words):
    with pytest.raises(sgd.UsageError, match=words):
        sgd.fit("y ~ a", trial, **options)


@pytest.mark.parametrize(
    ("task", "options"),
    [
        ("fit", {"passes": 2, "max_passes": 3}),
        ("fit", {"level": 95}),
        ("path", {"lambda": 1, "lambda_count": 100}),
        ("path", {"folds": 3, "fold_column": "group"}),
        ("path", {"measure": "mse"}),
    ],
)
def test_the_command_and_python_refuse_in_the_same_words(task, options):
    with pytest.raises(sgd.UsageError) as raised:
        getattr(sgd, task)("y ~ a", TRIAL, **options)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    done = python("-m", "implicit_sgd", task, TRIAL, "--formula", "y ~ a", *flags)
    assert (done.returncode, in_keywords(done.stderr)) == (2, f"error: {raised.value}\n")
    assert "--" not in str(raised.value)


@pytest.mark.parametrize(
    ("options", "words"),
    [({"level": 0.9}, "needs `interval`"), ({"type": "survival"}, 'type="survival" needs `times`')],
)
def test_a_predictions_options_must_go_together(trial, options, words):
    with pytest.raises(sgd.UsageError, match=words):
        sgd.fit("y ~ a", trial).predict(trial, **options)


def test_a_users_text_that_looks_like_a_flag_stays(trial):
    with pytest.raises(sgd.UsageError, match="'--se' for `model`"):
        sgd.fit("y ~ a", trial, model="--se")


def test_messages_about_arrays_name_no_file_format(trial, line):
    with pytest.raises(sgd.UsageError, match="no named columns") as unnamed:
        sgd.fit(*line[:2], cluster="site")
    with pytest.raises(sgd.DataError, match="without named columns") as table:
        sgd.fit(*line[:2]).predict({"x1": [1.0]})
    assert "LIBSVM" not in f"{unnamed.value} {table.value}"
