"""The warm-up, the freeze, the window, and starting from a scheme."""

import copy
import inspect
import pickle
import warnings
import weakref

import numpy as np
import pandas as pd
import pytest

from stream_mil import BinningWarning, FitError, MILDiscretizer, SettingsError
from stream_mil._settings import DEFAULTS
from tests.transformer.feeding import THREE_BINS, drifting, fitted_on, taught

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")

REFITTING = {"warmup": 50, "window": 70, "refit_every": 40}


@pytest.mark.parametrize(
    ("encode", "during", "after"),
    [
        ("code", {"x": 0}, {"x": 2}),
        ("index", {"x": 0}, {"x": 2}),
        ("midpoint", {"x": 3.0}, {"x": 4.0}),
        ("label", {"x": "no bin"}, {"x": "[3, 5)"}),
        ("onehot", {"x=0": 1}, {"x=2": 1}),
    ],
)
def test_the_warm_up_ends_on_its_last_record(encode, during, after):
    step = MILDiscretizer(c=2, warmup=8, encode=encode)
    for value in THREE_BINS:
        assert step.scheme is None
        assert repr(step.transform_one({"x": 3})) == repr(during)
        step.learn_one({"x": value})
    assert repr(step.transform_one({"x": 3})) == repr(after)


def test_freeze_ends_the_warm_up_early_and_once():
    step = MILDiscretizer(c=2)
    with pytest.raises(FitError, match="no records"):
        step.freeze()
    scheme = taught(step, (({"x": value}, None) for value in THREE_BINS)).freeze()
    assert (scheme.records, scheme.features["x"].cuts) == (8, (3, 5))
    assert taught(step, drifting(1100)).freeze() is scheme


def test_a_warning_raised_as_an_error_leaves_the_step_working():
    step = MILDiscretizer(warmup=1)
    with warnings.catch_warnings(action="error"), pytest.raises(BinningWarning):
        step.learn_one({"x": 7})
    step.learn_one({"x": 9})
    assert step.scheme.features["x"].max == 7


@pytest.mark.parametrize(
    ("labels", "n_classes", "cells"),
    [
        ([None], None, 40),
        (["a"], None, 40),
        (["a", "b", "c", None, float("nan")], None, 60),
        ([1, 1.0, np.int8(1), 2, 3], None, 60),
        ([{"a": 1}, {"a": 2}, {"a": 3}], None, 60),
        (["a", "b", "c"], 5, 100),
    ],
)
def test_there_are_c_cells_per_class(labels, n_classes, cells):
    step = fitted_on(range(len(labels)), labels, n_classes=n_classes)
    assert len(step.scheme.features["x"].cts) == cells


def test_regression_targets_are_capped_with_a_warning():
    with pytest.warns(BinningWarning, match="more than 256 distinct labels"):
        step = fitted_on(range(300), [row / 7 for row in range(300)], c=1, method="mil")
    assert len(step.scheme.features["x"].cts) == 256


@pytest.mark.parametrize(("missing", "counted"), [("keep", 8), ("bin", 8), ("random", 808)])
def test_only_the_papers_rule_counts_missing_values_in_the_cells(missing, counted):
    feature = fitted_on(THREE_BINS + [None] * 800, c=2, missing=missing).scheme.features["x"]
    assert (sum(feature.cts), feature.missing) == (counted, 800)
    assert feature.cts == pytest.approx([counted / 4] * 4, abs=40)


def test_fields_choose_what_is_binned_and_may_be_nested():
    step = MILDiscretizer(c=2, warmup=8, fields=["a.x", "z"])
    taught(step, (({"a": {"x": value, "y": 1}, "z": value, "id": 1}, 0) for value in THREE_BINS))
    out = step.transform_one({"a": {"x": 9, "y": 9}, "z": 4, "id": 9})
    assert out == {"a": {"x": 3, "y": 9}, "z": 2, "id": 9}


def test_a_nested_number_that_is_never_learned_is_left_alone():
    step = taught(MILDiscretizer(c=2, warmup=8), (({"a.x": value}, 0) for value in THREE_BINS))
    assert step.transform_one({"a": {"x": 9, "y": 9}}) == {"a": {"x": 3, "y": 9}}


@pytest.mark.parametrize(("window", "every"), [(None, 7), (6, 11), (25, 3), (6, 1), (2500, 1500)])
def test_a_refit_sees_exactly_the_latest_records(window, every):
    step = MILDiscretizer(
        method="mil", c=1, warmup=10, window=window, refit_every=every, refit_threshold=0
    )
    fitted = []
    for seen in range(1, 10 + 4 * every + 1):
        before = step.scheme
        step.learn_one({"x": seen})
        if step.scheme is not before:
            fitted.append((step.scheme.features["x"].min, step.scheme.features["x"].max))
    ends = range(10 + every, 10 + 4 * every + 1, every)
    expected = [(max(1, end - (window or 10) + 1), end) for end in ends]
    assert fitted == [(1, 10), *expected]


def test_neither_call_keeps_or_changes_the_callers_dict():
    step, reused = MILDiscretizer(c=2, warmup=8), {}
    for value in THREE_BINS:
        reused["x"] = value
        before = pickle.dumps(step)
        assert step.transform_one(reused) is not reused
        assert pickle.dumps(step) == before
        step.learn_one(reused)
        assert reused == {"x": value}
    assert step.scheme.features["x"].cts == (4, 2, 0, 2)


@pytest.mark.parametrize("size", [20, 300])
def test_prime_learns_the_warm_up_and_gives_the_whole_stream(size):
    stream = drifting(size)
    step = MILDiscretizer(warmup=50)
    primed = step.prime(iter(stream))
    assert step.scheme == taught(MILDiscretizer(), stream[:50]).freeze()
    assert list(primed) == stream == list(step.prime(stream))


def test_prime_takes_bare_dicts_even_if_they_are_one_object():
    def reusing(record):
        for record["x"] in THREE_BINS:
            yield record

    assert [x["x"] for x in MILDiscretizer(warmup=5).prime(reusing({}))] == THREE_BINS
    assert list(MILDiscretizer().prime([])) == []
    with pytest.raises(TypeError, match=r"dicts or \(x, y\) pairs, not 'price'"):
        MILDiscretizer().prime(pd.DataFrame({"price": [1]}))


def test_primed_records_count_once_towards_refits():
    stream = drifting(300)
    primed, plain = MILDiscretizer(**REFITTING), MILDiscretizer(**REFITTING)
    for row, (x, y) in enumerate(primed.prime(stream), 1):
        primed.learn_one(x, y)
        plain.learn_one(x, y)
        assert row < 50 or primed.scheme.features == plain.scheme.features
    assert plain.scheme.parent


def test_from_scheme_is_frozen_unless_told_to_refit():
    scheme = taught(MILDiscretizer(**REFITTING, encode="label"), drifting(50)).scheme
    later = drifting(300)[-40:]
    frozen = taught(MILDiscretizer.from_scheme(scheme), later)
    assert frozen.scheme is scheme
    assert frozen.transform_one(later[0][0]) == scheme.transform_one(later[0][0])
    refitted = taught(MILDiscretizer.from_scheme(scheme, refit_every=40), later).scheme
    assert (refitted.parent, refitted.records) == (scheme.id, 40)


def test_from_scheme_with_another_encoding_is_another_scheme():
    scheme = fitted_on(THREE_BINS, c=2).scheme
    step = MILDiscretizer.from_scheme(scheme, encode="label")
    assert step.transform_one({"x": 4}) == step.scheme.transform_one({"x": 4}) == {"x": "[3, 5)"}
    assert step.scheme.parent == scheme.id != step.scheme.id
    with pytest.raises(SettingsError, match="no setting 'encoding'"):
        MILDiscretizer.from_scheme(scheme, encoding="label")


@pytest.mark.parametrize("learned", [0, 30, 50, 115])
def test_a_pickle_or_a_copy_carries_on_as_the_original_does(learned):
    stream = drifting(260)
    step = taught(MILDiscretizer(**REFITTING, missing="random"), stream[:learned])
    twins = [
        pickle.loads(pickle.dumps(step)),
        copy.deepcopy(step),
        step.clone(include_attributes=True),
    ]
    taught(step, stream[learned:])
    probe = {"moves": 5, "gappy": None, "new": 1}
    for twin in twins:
        assert taught(twin, stream[learned:]).scheme.to_json() == step.scheme.to_json()
        assert twin.transform_one(probe) == step.transform_one(probe)


def test_a_clone_starts_as_the_original_did():
    step = fitted_on(THREE_BINS, c=2)
    assert step.clone().scheme is None
    started = MILDiscretizer.from_scheme(step.scheme, refit_every=8, refit_threshold=0)
    taught(started, (({"x": value * 2}, None) for value in THREE_BINS))
    assert started.clone().clone().scheme == step.scheme != started.scheme
    assert started.clone().refit_every == 8
    assert started.clone({"encode": "label"}).transform_one({"x": 4}) == {"x": "[3, 5)"}
    with pytest.raises(SettingsError, match="from_scheme"):
        step.clone({"encode": "label"}, include_attributes=True)


@pytest.mark.parametrize("kind", [list, tuple, set, iter, np.array, lambda v: {v[0]: 0}.keys()])
def test_any_collection_of_fields_can_be_cloned(kind):
    twin = MILDiscretizer(fields=kind(["x"]), missing_values=kind([9])).clone()
    assert twin.transform_one({"x": 9, "y": 9}) == {"y": 9}
    assert MILDiscretizer(missing_values=()).clone().missing_values is None


def test_the_constructor_declares_every_setting():
    parameters = inspect.signature(MILDiscretizer).parameters
    assert {name: one.default for name, one in parameters.items()} == DEFAULTS


@pytest.mark.parametrize(
    ("name", "value", "rule"),
    [
        ("method", "best", "'modified', 'mil'"),
        ("c", 0, "greater than or equal to 1"),
        ("k", 2.5, "integer"),
        ("warmup", 0, "greater than"),
        ("window", -1, "greater than"),
        ("refit_every", 0, "greater than"),
        ("refit_threshold", float("nan"), "finite"),
        ("fields", "price", "a list"),
        ("fields", [], "at least 1"),
        ("missing_values", -9999, "a list"),
        ("trim", 0.5, "less than 0.5"),
        ("seed", None, "integer"),
    ],
)
def test_a_bad_parameter_is_named_with_its_rule(name, value, rule):
    with pytest.raises(SettingsError, match=f"^{name} cannot be .*{rule}"):
        MILDiscretizer(**{name: value})


def test_too_many_features_are_refused():
    with pytest.raises(FitError, match="more than 10,000 distinct features"):
        MILDiscretizer(warmup=1).learn_one(dict.fromkeys(range(10_001), 1.0))


def test_a_frozen_step_keeps_no_records():
    small, large = (fitted_on(THREE_BINS * times, c=2) for times in (100, 2000))
    assert large._raw_memory_usage < small._raw_memory_usage + 2000
    before = pickle.dumps(small)
    assert pickle.dumps(taught(small, drifting(100))) == before


def test_memory_is_bounded_by_the_window():
    step, sizes = MILDiscretizer(warmup=200, refit_every=130, c=1, n_classes=2), []
    for row in range(6000):
        step.learn_one({"x": row, "note": f"note {row}", f"text {row}": ""}, row + 0.5)
        if row % 97 == 0:
            sizes.append(step._raw_memory_usage)
    assert max(sizes[30:]) < 1.2 * max(sizes[:30])


def test_the_window_does_not_keep_a_large_batch_alive():
    values = np.arange(50_000.0)
    step = MILDiscretizer(warmup=100, refit_every=30_000)
    step.learn_many(pd.DataFrame({"x": values}, copy=False), values)
    alive = weakref.ref(values)
    del values
    assert alive() is None
    assert step._raw_memory_usage < 8 * 50_000
