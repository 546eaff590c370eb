"""`fields` and `exclude`, with their patterns."""

import json

import pandas as pd
import pytest

from stream_mil import MILDiscretizer, Scheme
from tests.transformer.feeding import THREE_BINS, taught

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")

NAMES = ["id", "t1", "t2", "t2_raw", "t[1]?"]


def stream(names):
    return [(dict.fromkeys(names, value) | {"town": "Ely"}, None) for value in THREE_BINS]


def changed(model, names):
    record = dict.fromkeys(names, 9) | {"town": "Ely"}
    out = model.transform_one(record)
    assert model.transform_many(pd.DataFrame([record])).to_dict("records") == [out]
    return [name for name in record if out[name] != record[name]]


@pytest.mark.parametrize(
    ("names", "params", "binned"),
    [
        (NAMES, {"exclude": ["id"]}, NAMES[1:]),
        (NAMES, {"exclude": []}, NAMES),
        (NAMES, {"fields": ["t*"]}, NAMES[1:]),
        (NAMES, {"fields": ["*2*", "id"], "exclude": ["*_raw"]}, ["id", "t2"]),
        (NAMES, {"fields": ["t1", "t2"], "exclude": ["*2"]}, ["t1"]),
        (NAMES, {"fields": ["t[1]*"]}, ["t[1]?"]),
        (["a*", "ab"], {"fields": ["a*"]}, ["a*"]),
        (["a*", "ab"], {"exclude": ["a*"]}, ["ab"]),
        ([0, 1, (2, 3)], {"exclude": [0, (2, 3)]}, [1]),
    ],
)
def test_the_same_fields_are_binned_by_every_route(names, params, binned):
    step = MILDiscretizer(c=2, warmup=8, **params)
    assert changed(step, names) == binned
    assert set(taught(step, stream(names)).scheme.features) == set(binned)
    loaded = Scheme.from_json(step.scheme.to_json())
    assert loaded.settings == step.scheme.settings
    for model in (step, loaded, MILDiscretizer.from_scheme(loaded)):
        assert changed(model, names) == binned
    by_frame = step.clone()
    by_frame.learn_many(pd.DataFrame([x for x, _ in stream(names)]))
    assert by_frame.scheme == loaded


def test_a_later_field_that_fits_a_pattern_waits_and_then_gets_bins():
    step = taught(MILDiscretizer(c=2, warmup=8, refit_every=8, fields=["t*"]), stream(["t1"]))
    assert step.transform_one({"t9": 9, "id": 9}) == {"t9": 0, "id": 9}
    taught(step, stream(["t1", "t9", "id"]))
    assert step.transform_one({"t9": 9, "id": 9}) == {"t9": 3, "id": 9}


def test_patterns_and_exclusions_reach_into_nested_dicts():
    def record(value):
        return {"a": {"t": value, "u": value}, "b": {"c": {"t": value}}, "meta": {"t": value}}

    step = MILDiscretizer(c=2, warmup=8, fields=["*.t"], exclude=["meta"])
    assert step.transform_one(record(9))["b"] == {"c": {"t": 0}}
    taught(step, [(record(value), None) for value in THREE_BINS])
    expected = {"a": {"t": 3, "u": 9}, "b": {"c": {"t": 3}}, "meta": {"t": 9}}
    assert step.transform_one(record(9)) == expected


def test_a_reader_of_format_1_finds_plain_names():
    step = taught(MILDiscretizer(c=2, warmup=8, fields=["t2*"]), stream(NAMES))
    document = json.loads(step.scheme.to_json())
    assert (document["format"], document["settings"]["fields"]) == (1, ["t2", "t2_raw"])


def test_a_step_from_a_scheme_can_leave_features_out():
    scheme = taught(MILDiscretizer(c=2, warmup=8), stream(NAMES)).scheme
    assert changed(MILDiscretizer.from_scheme(scheme, exclude=["t*"]), NAMES) == ["id"]


def test_excluded_fields_do_not_count_towards_the_limit():
    step = MILDiscretizer(exclude=["word_*"])
    step.learn_one({"x": 1} | {f"word_{number}": 1 for number in range(10_001)})
    assert list(step.freeze().features) == ["x"]
