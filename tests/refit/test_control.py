"""Auto and its bounds, monotonic bins, numeric targets, and the settings of single fields."""

import json
from dataclasses import replace

import numpy as np
import pytest

from stream_mil import BinningWarning, FitError, Scheme, SettingsError
from stream_mil._refit.batch import Labels
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._refit.ignored import ignored_settings
from stream_mil._scheme.groups import GroupedName, Groups
from stream_mil._settings import settings_from
from tests.refit.streams import advance, batch, first_fit, fitter

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")

rng = np.random.default_rng(0)
X, NOISE = rng.normal(size=(2, 3000))
WAVY = X + np.sin(4 * X) + NOISE > 0


def means(feature, x, y):
    bins = np.digitize(x, feature.cuts)
    return np.bincount(bins, y) / np.bincount(bins)


@pytest.mark.parametrize(("y", "method"), [(WAVY, "optimal"), (None, "quantile")])
def test_auto_records_plain_settings_and_cuts_at_short_numbers(y, method):
    scheme = advance(fitter(method="auto"), y, x=X, age=(40 + 9 * X).round(), noise=X[::-1]).scheme
    document = json.loads(scheme.to_json())
    assert (document["format"], document["settings"]["method"]) == (1, method)
    x, age, noise = scheme.features.values()
    assert all(cut == round(cut, 3) for cut in x.cuts)
    assert all(cut.is_integer() for cut in age.cuts)
    assert (age.whole, x.whole, len(noise.codes)) == (True, False, 10 if y is None else 5)


@pytest.mark.parametrize("y", [WAVY, None])
@pytest.mark.parametrize("bins", [1, 3, 20])
def test_the_bounds_hold(y, bins):
    bound = {"max_bins" if bins < 5 else "min_bins": bins}
    assert len(first_fit(y, x=X, method="auto", **bound).codes) == bins


@pytest.mark.parametrize("numeric", [False, True])
@pytest.mark.parametrize("params", [{"method": "optimal"}, {"method": "auto", "max_bins": 6}])
def test_monotonic_holds_at_the_first_fit_and_at_every_refit(params, numeric):
    assert (np.diff(means(first_fit(WAVY, x=X, **params), X, WAVY)) < 0).any()
    fits = fitter(monotonic="auto", **params)
    for shift in (0, 1, 4, -2):
        y = -(X + np.sin(4 * X + shift) + NOISE)
        y = y if numeric else y > 0
        feature = advance(fits, y, x=X + shift).scheme.features["x"]
        assert feature.refitted
        assert 3 <= len(feature.codes) <= params.get("max_bins", 32)
        assert (np.diff(means(feature, X + shift, y)) < 0).all()


def test_monotonic_holds_for_the_records_beyond_the_sample():
    x, chance = np.random.default_rng(1).random((2, 300_000))
    y = chance < 0.3 + 0.002 * x
    feature = first_fit(y, x=x, method="auto", monotonic="increasing")
    assert (np.diff(means(feature, x, y)) > 0).all()


def test_monotonic_takes_the_direction_given_and_refuses_three_classes():
    assert first_fit(X > 0, x=X, method="optimal", monotonic="decreasing").cuts == ()
    with pytest.raises(FitError, match="two classes or a numeric target"):
        first_fit(np.digitize(X, [0, 1]), x=X, method="auto", monotonic="auto")


@pytest.mark.parametrize("method", ["optimal", "auto", "modified"])
def test_a_numeric_target_has_its_mean_per_bin(method):
    x, y = np.where(NOISE > 1, np.nan, X), 3 * X
    feature, seen = first_fit(y, x=x, method=method), NOISE <= 1
    assert len(feature.codes) >= 4
    bins = np.digitize(X[seen], feature.cuts)
    expected = [y[seen][bins == at].mean() for at in range(len(feature.codes))]
    assert feature.target_means == pytest.approx(expected)
    assert feature.missing_target_mean == pytest.approx(y[~seen].mean())
    assert not feature.class_counts


@pytest.mark.parametrize(
    ("y", "target", "numeric"),
    [
        (np.arange(3000) % 200, None, False),
        (np.arange(3000) % 4 / 2, None, False),
        (np.arange(3000), None, True),
        ([str(value) for value in X.round(1)], None, True),
        (np.arange(3000) % 4, "numeric", True),
        (X.round(1), "classes", False),
    ],
)
def test_a_quantity_is_told_from_class_numbers_unless_target_says(y, target, numeric):
    assert bool(first_fit(y, x=X, method="optimal", target=target).target_means) == numeric


def test_a_scheme_that_records_no_target_is_verified_with_classes():
    records = batch(X.round(1), x=X)
    old = fitter(method="optimal", target="classes").fit_all(lambda: [records]).scheme
    assert fitter(method="optimal").fit_all(lambda: [records], only=["x"]).scheme == old
    assert fitter(method="optimal").fit_all(lambda: [records]).scheme != old


def test_labels_as_an_array_are_those_as_text():
    y = np.where(NOISE > 2, np.nan, X)
    quick, plain = (
        Labels.of_numbers(y),
        Labels.of([None if v != v else repr(v) for v in y.tolist()]),
    )
    assert (quick.is_array, plain.is_array) == (True, False)
    for params in ({"method": "auto"}, {"method": "optimal", "target": "classes"}, {}):
        one, other = (
            fitter(**params).fit_all(lambda y=labels: [replace(batch(x=X), labels=y)]).scheme
            for labels in (Labels.joined([quick.take(np.s_[:9]), plain.take(np.s_[9:])]), plain)
        )
        assert one.to_json() == other.to_json()


@pytest.mark.parametrize("encode", ["code", "midpoint"])
def test_fixed_cuts_are_watched_and_never_refitted_even_outside_the_range(encode):
    fits = fitter(method="auto", per_field={"x": {"cuts": [-50, 0, 90]}}, encode=encode)
    first = advance(fits, WAVY, x=X).scheme
    assert first.features["x"].counts == (0, (X < 0).sum(), (X >= 0).sum(), 0)
    result = advance(fits, WAVY, x=X + 5)
    assert (result.scheme, result.drift, result.psi["x"] > 1) == (first, {"x": "values"}, True)
    moved = SchemeFitter(settings_from({"per_field": {"x": {"cuts": [0]}}}, first.settings), first)
    assert advance(moved, WAVY, x=X).scheme.features["x"].codes == (2, 3)


def test_fixed_cuts_need_no_values():
    fits = fitter(fields=["x"], per_field={"x": {"cuts": [18, 65]}})
    assert advance(fits, x=[np.nan] * 9).scheme.transform_one({"x": 70}) == {"x": 3}
    assert advance(fits, x=[20] * 9).scheme.features["x"].counts == (0, 9, 0)


def test_a_field_has_its_own_method_bounds_and_missing_values():
    own = {"a": {"method": "mil"}, "b": {"max_bins": 2}, "c": {"missing_values": [-1]}}
    columns = {"a": X, "b": X, "c": X.round(), "d": X.round()}
    a, b, c, d = advance(
        fitter(method="auto", per_field=own), WAVY, **columns
    ).scheme.features.values()
    assert a.cuts == first_fit(WAVY, x=X, method="mil").cuts
    assert (len(b.codes), d.missing) == (2, 0)
    events = int(WAVY[X.round() == -1].sum())
    assert c.missing_class_counts == {"false": c.missing - events, "true": events}


@pytest.mark.parametrize("y", [X > 0, None])
@pytest.mark.parametrize("general", ["auto", "mil"])
def test_a_field_with_its_own_method_is_fitted_and_refitted_as_if_alone(general, y):
    for method in ["auto", "quantile", "modified", *(() if y is None else ["optimal"])]:
        both = fitter(method=general, per_field={"x": {"method": method}})
        alone = fitter(method=method)
        for x in (X, X + 3):
            assert advance(both, y, x=x).scheme == advance(alone, y, x=x).scheme


def test_the_floor_splits_all_the_values_and_not_only_the_labelled_ones():
    x = np.arange(1000.0)
    feature = first_fit(np.where(x >= 900, x >= 960, None), x=x, method="auto")
    assert feature.cuts == pytest.approx((240, 480, 720, 960), abs=2)


def test_a_group_without_labels_gets_bins_under_auto_and_they_follow_its_values():
    def records(shift):
        names = Groups(("labelled", "not"), np.arange(3000) % 2)
        y = np.where(names.positions, None, X > 0)
        return [replace(batch(y, x=X + shift * names.positions), groups=names)]

    fits, name = fitter(method="auto", by="kind"), GroupedName("x", "not")
    first = fits.fit_all(lambda: records(0)).scheme
    assert len(first.features[name].codes) == 5
    later = fits.fit_drifted(lambda: records(50), 3000).scheme
    assert max(later.features[name].counts) <= 0.4 * 1500
    again = SchemeFitter(later.settings, first).fit_all(lambda: records(50), only=[name])
    assert again.scheme == later


def test_a_jump_in_the_top_quarter_of_a_numeric_target_gets_a_cut():
    cuts = first_fit(X + 100 * (X > 1.5), x=X, method="optimal").cuts
    assert min(abs(cut - 1.5) for cut in cuts) < 0.01


def test_without_labels_the_error_names_the_setting_that_needs_them():
    with pytest.raises(FitError, match=r"^monotonic needs labels.*leave it unset"):
        first_fit(x=X, method="auto", monotonic="auto")


def test_a_name_in_per_field_that_matches_nothing_is_told():
    with pytest.warns(BinningWarning, match=r"for 'agee'.*there is 'age'"):
        advance(fitter(per_field={"agee": {"cuts": [1]}}), age=X)


@pytest.mark.parametrize(
    ("own", "sentence"),
    [
        ({"cut": [1]}, "no setting 'cut'"),
        ([18, 65], "give it settings"),
        ({"cuts": [2, 1]}, "cuts of 'x' must ascend"),
        ({"cuts": []}, "cuts of 'x' cannot be"),
        ({"cuts": [float("inf")]}, "cuts of 'x' cannot be"),
        ({"cuts": [1], "max_bins": 3}, "cannot have max_bins too"),
        ({"min_bins": 4, "max_bins": 3}, "min_bins of 'x' cannot be 4"),
        ({"monotonic": "auto"}, 'under the method "modified"'),
    ],
)
def test_a_mistake_in_per_field_is_refused(own, sentence):
    with pytest.raises(SettingsError, match=sentence):
        settings_from({"per_field": {"x": own}})


def test_later_settings_win_over_those_that_they_contradict():
    base = settings_from({"min_bins": 5, "per_field": {"x": {"n_bins": 3}, "z": {"cuts": [1]}}})
    later = settings_from({"max_bins": 3, "per_field": {"x": {"cuts": [1]}, "z": None}}, base)
    assert (later.min_bins, later.per_field) == (3, {"x": {"cuts": (1,)}})


def test_only_a_setting_without_effect_is_called_ignored():
    [sentence] = ignored_settings(settings_from({"n_bins": 5}))
    assert "ignores n_bins" in sentence
    assert 'method="quantile"' in sentence
    for params in (
        {"max_bins": 9, "refit_mode": "extend"},
        {"n_bins": 5, "per_field": {"x": {"method": "quantile"}}},
    ):
        assert ignored_settings(settings_from(params)) == []


def test_many_classes_give_a_warning_and_counts_that_are_stored_sparsely():
    with pytest.warns(BinningWarning, match="200 distinct labels.*set n_classes"):
        scheme = advance(fitter(), np.arange(3000) % 200, x=X).scheme
    stored = json.loads(scheme.to_json())["features"]["x"]
    assert "class_counts" not in stored
    assert sum(map(len, stored["sparse_class_counts"].values())) <= 2 * 3000
    assert Scheme.from_json(scheme.to_json()).features == scheme.features
