import warnings
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from stream_mil import BinningWarning, MILDiscretizer
from tests.refit.streams import advance, fitter

rng = np.random.default_rng(0)
NORMAL = rng.normal(size=1000)
UNIFORM = rng.random(20_000)
SKEWED = rng.lognormal(sigma=1.5, size=5000)
RARE_ZERO = 1.0 * (np.arange(1000) % 200 > 0)
COIN = rng.integers(2, size=1000)


def warned(values, y=None, **params) -> list[str]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        step = MILDiscretizer(**{"warmup": len(values), **params})
        step.learn_many(pd.DataFrame({"price": values}), y)
    assert all(warning.category is BinningWarning for warning in caught)
    return [str(warning.message) for warning in caught]


@pytest.mark.parametrize(
    ("values", "y", "params", "cause", "cure"),
    [
        (UNIFORM, None, {}, "evenly spread", {"method": "mil"}),
        (rng.normal(size=200_000), None, {}, "change slowly", {"method": "auto"}),
        (SKEWED, None, {}, "skewed", {"method": "quantile"}),
        (SKEWED, None, {"method": "mil"}, "skewed", {"method": "quantile"}),
        ([*NORMAL, 1e6], None, {}, "outlier", {"trim": 0.01}),
        ([*NORMAL, 1e6, -1e6], None, {}, "outlier", {"trim": 0.01}),
        ([*NORMAL, -9999], None, {}, "outlier", {"missing_values": [-9999]}),
        ([*NORMAL, *[-9999] * 80], None, {}, "outlier", {"missing_values": [-9999]}),
        ([*NORMAL, *[-9999] * 400], None, {}, "-9999", {"missing_values": [-9999]}),
        (RARE_ZERO, RARE_ZERO, {}, "nearly every value is 1", {"method": "auto"}),
        (RARE_ZERO, RARE_ZERO, {"method": "optimal", "trim": 0.1}, "trim left out", {"trim": 0}),
        (NORMAL, COIN, {"method": "optimal"}, "label does not", {"method": "auto"}),
    ],
)
def test_a_warning_names_the_feature_the_cause_and_a_cure_that_works(
    values, y, params, cause, cure
):
    [message] = warned(values, y, **params)
    [(setting, value)] = cure.items()
    assert message.startswith("'price' has ")
    assert cause in message
    assert setting in message
    assert setting != "method" or f'"{value}"' in message
    assert warned(values, y, **params | cure) == []


@pytest.mark.parametrize("method", ["modified", "mil", "quantile", "optimal"])
@pytest.mark.parametrize("values", [NORMAL, COIN, 1 * (NORMAL > 1.3), NORMAL.round()])
def test_sound_bins_give_no_warning(values, method):
    assert warned(values, values > 0, method=method) == []


def test_a_constant_and_an_empty_feature_are_named():
    assert "'price' was always 7," in warned([7, 7, 7])[0]
    assert "'price' had no finite values" in warned([np.nan, np.inf], fields=["price"])[0]


def test_a_weakness_is_told_once_however_many_refits_show_it():
    assert len(warned(SKEWED, warmup=1000, refit_every=1000, refit_threshold=0)) == 1


@pytest.mark.parametrize("ones", [1, 3, 10, 60, 100, 500, 900, 940])
@pytest.mark.parametrize("params", [{}, {"method": "mil"}, {"missing": "random"}])
def test_a_column_of_two_values_has_no_outlier(ones, params):
    for values in ([60] * ones + [36] * (1000 - ones), [60] * (ones % 7) + [36] * 3):
        assert not any("outlier" in message for message in warned(values, **params))


def test_many_weak_features_get_one_summary():
    with pytest.warns(BinningWarning) as caught:
        advance(fitter(), **{f"word{at}": np.ones(20) for at in range(50)})
    [warning] = caught
    assert str(warning.message).startswith("50 of the 50 features have weak bins")


def test_a_named_field_without_numbers_is_reported_by_what_it_held():
    step = MILDiscretizer(warmup=1, fields=["wait"])
    with pytest.warns(BinningWarning, match="'wait' held timedelta values and no numbers"):
        step.learn_one({"wait": timedelta(3)})


@pytest.mark.parametrize("explains", [True, False])
def test_a_text_field_that_explains_the_clusters_is_suggested_for_by(explains):
    values, fits = NORMAL + 1000 * COIN, fitter()
    kinds = np.where(COIN if explains else COIN[::-1], "rpm", "temp").tolist()
    rows = [{"id": f"r{n}", "at": {"kind": kinds[n]}, "x": values[n]} for n in range(1000)]
    fits.examples = lambda: rows
    with pytest.warns(BinningWarning, match='set by="at.kind"' if explains else "outlier"):
        advance(fits, x=values)


@pytest.mark.parametrize("tagged", [True, False])
def test_by_is_suggested_though_one_kind_of_record_has_good_bins(tagged):
    kinds = np.arange(1000) % 3
    values = np.array([20, 101_325, 3.3])[kinds] * (1 + NORMAL / 50)
    step = MILDiscretizer()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for kind, value in zip(kinds, values, strict=True):
            step.learn_one({"sensor": "tpv"[kind * tagged], "value": value})
    assert ['set by="sensor"' in str(one.message) for one in caught] == [True] * tagged
