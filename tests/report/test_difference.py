import json

import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

import stream_mil
from stream_mil._report.difference import difference_json, difference_text
from stream_mil._report.listing import scheme_text
from tests.report.written import written

OLD = written({"price": [1, 2, 3], "age": [40], "gone": [0]})
PRICE = {"cuts": [1, 2.5, 9], "codes": [1, 2, 4, 5], "psi": 0.412, "changed": 0.125}
FEATURES = {"price": PRICE, "age": [40], "fresh": []}
NEW = written(FEATURES, notes={"parent": OLD.id}, method="quantile")


def test_text_shows_what_each_code_meant_and_means():
    assert difference_text(OLD, NEW).splitlines() == [
        f"Scheme {OLD.id} -> {NEW.id}, features: 1 changed, 1 added, 1 removed, 1 unchanged.",
        "  method: modified -> quantile",
        "",
        "price: 4 bins, PSI 0.41, 12.5% of values change code",
        "  code  before     after",
        "     1  (-inf, 1)  (-inf, 1)  same",
        "     2  [1, 2)     [1, 2.5)   moved",
        "     3  [2, 3)     -          retired",
        "     4  [3, inf)   [2.5, 9)   moved",
        "     5  -          [9, inf)   new",
        "",
        "fresh: added, 1 bin",
        "  code  before  after",
        "     1  -       (-inf, inf)  new",
        "",
        "gone: removed, so its values pass through",
        "  code  before     after",
        "     1  (-inf, 0)  -      retired",
        "     2  [0, inf)   -      retired",
    ]


def test_json_is_strict_and_holds_the_same_facts():
    found = json.loads(json.dumps(difference_json(OLD, NEW), allow_nan=False))

    assert found["settings"] == {"method": {"old": "modified", "new": "quantile"}}
    assert {feature["name"]: feature["state"] for feature in found["features"]} == {
        "price": "changed",
        "age": "unchanged",
        "fresh": "added",
        "gone": "removed",
    }
    assert found["features"][0]["bins"][2:] == [
        {"code": 3, "state": "retired", "old": [2, 3], "new": None},
        {"code": 4, "state": "moved", "old": [3, None], "new": [2.5, 9]},
        {"code": 5, "state": "new", "old": None, "new": [9, None]},
    ]


def test_drift_measured_against_another_parent_is_not_shown():
    stranger = written(FEATURES, notes={"parent": "0" * 12})

    assert "PSI" not in difference_text(OLD, stranger)
    assert difference_json(OLD, stranger)["features"][0]["changed"] is None


def test_a_suffix_is_shown_as_a_change_of_the_output():
    old, new = written({"x": [1]}), written({"x": [1]}, suffix="_bin")

    assert difference_text(old, new).splitlines() == [
        f"Scheme {old.id} -> {new.id}, features: 1 unchanged. "
        "The suffix differs, so the bins are written to other fields.",
        "  suffix: unset -> _bin",
    ]
    assert difference_json(old, new)["settings"] == {"suffix": {"old": None, "new": "_bin"}}
    assert "Settings: suffix=_bin" in scheme_text(new)


def test_equal_schemes_take_one_line():
    assert difference_text(OLD, OLD) == f"Scheme {OLD.id} -> {OLD.id}: the same output."


def test_a_new_range_is_a_change_only_where_it_decides_the_output():
    narrow, wide = ({"x": {"cuts": [1], "codes": [1, 2], "min": 0, "max": top}} for top in (2, 8))
    midpoints = [written(features, encode="midpoint") for features in (narrow, wide)]

    assert "x: 2 bins, range [0, 2] -> [0, 8]" in difference_text(*midpoints)
    assert "x:" not in difference_text(written(narrow), written(wide))


def test_a_name_cannot_steer_the_terminal():
    text = difference_text(written({}), written({"a\x1b[2J\nb": []}))

    assert "a\\x1b[2J\\nb: added" in text


@st.composite
def small_schemes(draw):
    features = {}
    for name in draw(st.sets(st.sampled_from("ab"))):
        cuts = sorted(draw(st.sets(st.integers(0, 2))))
        codes = draw(st.permutations(range(1, 5)))[: len(cuts) + 1]
        features[name] = {"cuts": cuts, "codes": codes}
    return written(features)


@given(small_schemes(), small_schemes())
def test_the_bins_of_both_schemes_can_be_rebuilt_from_the_json(old, new):
    features = difference_json(old, new)["features"]

    assert all(feature["state"] == "unchanged" for feature in features) == (old.id == new.id)
    for side, scheme in (("old", old), ("new", new)):
        rebuilt = {
            (feature["name"], bin_["code"], *bin_[side])
            for feature in features
            for bin_ in feature["bins"]
            if bin_[side]
        }
        assert rebuilt == {
            (name, *bin_)
            for name, feature in scheme.features.items()
            for bin_ in zip(
                feature.codes, [None, *feature.cuts], [*feature.cuts, None], strict=True
            )
        }


def test_it_says_which_kind_of_drift_caused_a_refit():
    old = written({"a": [1], "b": [1]})
    refitted = {"cuts": [1, 2], "codes": [1, 2, 3]}
    features = {"a": refitted | {"drift": "values"}, "b": refitted | {"drift": "labels"}}
    new = written(features, notes={"parent": old.id})
    text = difference_text(old, new)
    assert "a: 2 -> 3 bins, its values drifted" in text
    assert "b: 2 -> 3 bins, its relation to the label changed" in text
    assert [one["drift"] for one in difference_json(old, new)["features"]] == ["values", "labels"]


def test_cuts_are_rounded_unless_that_would_hide_a_move():
    old = written({"x": [10.129642857142857]})
    assert "(-inf, 10.13)  (-inf, 11)" in difference_text(old, written({"x": [11]}))
    assert "(-inf, 10.1296429)" in difference_text(old, written({"x": [10.1296429]}))


def test_new_weights_on_the_same_cuts_are_a_change():
    def weighed(counts):
        bins = {"cuts": [1], "codes": [1, 2], "class_counts": {"0": counts, "1": [5, 5]}}
        return written({"x": bins}, encode="woe")

    text = difference_text(weighed([5, 5]), weighed([8, 2]))
    assert "(-inf, 1) gives 0  (-inf, 1) gives 0.47" in text  # ln(0.8 / 0.5)


def test_many_groups_that_differ_get_a_line_each_that_says_how():
    X = pd.DataFrame({"g": [*"abcdefghijkl"] * 2, "x": [0.5] * 12 + [1.5] * 12})
    old, new = (stream_mil.fit(one, by="g", method="quantile") for one in (X, X.assign(x=X.x * 2)))
    assert "x[a]: 2 bins, 2 moved" in difference_text(old, new).splitlines()
