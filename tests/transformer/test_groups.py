"""Bins per group, against steps that each see one group alone."""

import json
import pickle
import random

import pandas as pd
import polars as pl
import pytest
from river import naive_bayes

from stream_mil import BinningWarning, FitError, MILDiscretizer, Scheme, SettingsError
from tests.transformer.feeding import ENCODINGS, MISSING_POLICIES, taught

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")

CENTRES = {"temp": 20, "pressure": 101_325, "volt": 3.3, None: -5}


def telemetry(count, seed=0):
    """Temperatures drift, voltages are rare, and some records have no tag."""
    rng = random.Random(seed)
    for number in range(count):
        [sensor] = rng.choices(list(CENTRES), [5, 3, 0.5, 1.5])
        label = rng.random() < 0.5
        value = CENTRES[sensor] * (1 + 0.1 * rng.gauss(label)) + (sensor == "temp") * number / 100
        x = {"value": None if rng.random() < 0.05 else value, "load": rng.random()}
        yield (x if sensor is None else {"sensor": sensor, **x}), label


@pytest.mark.parametrize("method", ["modified", "optimal", "quantile"])
@pytest.mark.parametrize(("encode", "missing"), [("code", "random"), ("onehot", "bin")])
def test_each_group_gets_at_every_record_what_it_would_get_alone(method, encode, missing):
    params = {"method": method, "encode": encode, "missing": missing}
    params |= {"warmup": 100, "refit_every": 80}
    step = MILDiscretizer(by="sensor", **params)
    alone = {sensor: MILDiscretizer(**params) for sensor in CENTRES}
    for x, y in telemetry(1500):
        assert step.transform_one(x) == alone[x.get("sensor")].transform_one(x)
        step.learn_one(x, y)
        alone[x.get("sensor")].learn_one(x, y)
    assert alone["temp"].scheme.parent
    assert alone["volt"].scheme is None
    assert {name: (bins.cuts, bins.codes) for name, bins in step.scheme.features.items()} == {
        (field, sensor): (bins.cuts, bins.codes)
        for sensor in ("temp", "pressure", None)
        for field, bins in alone[sensor].scheme.features.items()
    }
    assert (
        step.freeze().features["value", "volt"].cuts
        == alone["volt"].freeze().features["value"].cuts
    )


def cells(frame):
    rows = frame.to_dicts() if isinstance(frame, pl.DataFrame) else frame.to_dict("records")
    return [
        {k: v for k, v in row.items() if not pd.isna(v) and (v or "=" not in k)} for row in rows
    ]


@pytest.mark.parametrize("library", [pd, pl])
@pytest.mark.parametrize("encode", ENCODINGS)
@pytest.mark.parametrize("missing", MISSING_POLICIES)
@pytest.mark.parametrize("suffix", [None, "_bin"])
def test_frames_records_and_a_stored_scheme_agree(library, encode, missing, suffix):
    params = {"encode": encode, "missing": missing, "suffix": suffix, "warmup": 40, "c": 3}
    stream = [({"sensor": None} | x, y) for x, y in telemetry(300)]
    X, y = library.DataFrame([x for x, _ in stream]), [y for _, y in stream]
    step = taught(MILDiscretizer(by="sensor", refit_every=50, **params), stream)
    by_frame = step.clone()
    by_frame.learn_many(X, y)
    assert by_frame.scheme == step.scheme
    expected = [
        {key: value for key, value in step.transform_one(x).items() if value is not None}
        for x, _ in stream
    ]
    loaded = Scheme.from_json(step.scheme.to_json())
    for model in (step, loaded, MILDiscretizer.from_scheme(loaded)):
        assert cells(model.transform_many(X)) == expected
        assert [model.transform_one(x) for x, _ in stream] == [
            step.transform_one(x) for x, _ in stream
        ]


def test_a_number_is_one_group_however_it_is_written():
    stream = [({"unit": unit, "x": at}, None) for at, unit in enumerate([7, 7.0, "7", "7.0"] * 5)]
    step = taught(MILDiscretizer(by="unit", warmup=20), stream)
    assert list(step.scheme.features) == [("x", "7")]
    for model in (step, step.scheme):
        codes = [
            model.transform_one({"unit": unit, "x": -1})["x"] for unit in (7, 7.0, "7", "07", 8)
        ]
        assert codes == [1, 1, 1, 0, 0]
    assert step.transform_one({"unit": 7, "x": 1})["unit"] == 7


def test_ids_that_a_float_cannot_tell_apart_are_two_groups():
    stream = [({"unit": unit, "x": 1}, None) for unit in (2**53, 2**53 + 1, True, 1)]
    assert len(taught(MILDiscretizer(by="unit", warmup=1), stream).scheme.features) == 4


def test_a_field_that_is_text_in_one_group_passes_through_there():
    kinds = [{"type": "order", "value": 51.2}, {"type": "setting", "value": "dark"}]
    scheme = taught(MILDiscretizer(by="type", warmup=3), [(x, None) for x in kinds * 3]).scheme
    loaded = Scheme.from_json(scheme.to_json())
    assert (list(loaded.features), loaded.unbinned) == (
        [("value", "order")],
        {("value", "setting")},
    )
    X = pd.DataFrame({"type": ["order", "setting", "setting", "new"], "value": [1, "dark", 12, 5]})
    assert loaded.transform_many(X)["value"].tolist() == [1, "dark", 12, 0]
    assert [loaded.transform_one(x)["value"] for x in X.to_dict("records")] == [1, "dark", 12, 0]


def test_the_group_may_be_nested():
    stream = [
        ({"tags": {"sensor": x.get("sensor")}, "value": x["value"]}, y) for x, y in telemetry(99)
    ]
    step = taught(MILDiscretizer(by="tags.sensor", warmup=20), stream)
    flat = taught(MILDiscretizer(by="sensor", warmup=20, fields=["value"]), telemetry(99))
    assert [step.transform_one(x).get("value") for x, _ in stream] == [
        flat.transform_one(x).get("value") for x, _ in telemetry(99)
    ]


def test_a_pickle_goes_on_as_the_step_does():
    step = taught(MILDiscretizer(by="sensor", warmup=50, refit_every=50), telemetry(400))
    stored = pickle.dumps(step)
    assert b"stream_mil._" not in stored
    twin = pickle.loads(stored)
    assert twin.scheme.to_json() == step.scheme.to_json()
    assert taught(twin, telemetry(900, 1)).scheme == taught(step, telemetry(900, 1)).scheme


def test_priming_gives_every_group_its_bins_from_the_first_record():
    step = MILDiscretizer(by="sensor", warmup=30, refit_every=40)
    model = step | naive_bayes.CategoricalNB()
    alone = MILDiscretizer(warmup=30, refit_every=40)
    taught(alone, alone.prime(pair for pair in telemetry(2000) if pair[0].get("sensor") == "temp"))
    for x, y in step.prime(telemetry(2000)):
        assert step.transform_one(x)["load"] > 0
        model.learn_one(x, y)
    assert step.scheme.features["value", "temp"].cuts == alone.scheme.features["value"].cuts


def test_an_id_is_refused_as_the_group():
    step = MILDiscretizer(by="user")
    with pytest.raises(FitError, match="'user' has more than 2,000 values"):
        taught(step, (({"user": user, "x": 1}, None) for user in range(10**9)))


def test_past_the_limit_a_running_step_gives_further_groups_no_bin():
    step = taught(MILDiscretizer(by="user", warmup=2), [({"user": -1, "x": 1}, None)] * 2)
    with pytest.warns(BinningWarning, match="Further groups get no bins") as warned:
        taught(step, (({"user": user, "x": 1}, None) for user in [*range(3000), 2999]))
    assert len(warned) == 1
    assert [step.transform_one({"user": user, "x": 1})["x"] for user in (-1, 2999)] == [1, 0]


def test_warnings_name_their_group_and_stay_few():
    with pytest.warns(BinningWarning) as warned:
        taught(MILDiscretizer(by="g", warmup=1), (({"g": g, "x": 1}, None) for g in range(99)))
    assert str(warned[0].message).startswith("In the group '0': 'x' was always 1")
    assert len(warned) == 11


def test_the_grouping_is_part_of_format_2_and_cannot_be_changed():
    scheme = taught(MILDiscretizer(by="sensor", warmup=20), telemetry(99)).scheme
    assert json.loads(scheme.to_json())["format"] == 2
    with pytest.raises(SettingsError, match="by='sensor', which cannot change"):
        MILDiscretizer.from_scheme(scheme, by=None)
    with pytest.raises(SettingsError, match="both by and one of the fields"):
        MILDiscretizer(by="x", fields=["x"])


def one_kind(kind, size, fields="x"):
    return [({"kind": kind, **dict.fromkeys(fields, at + 0.5)}, None) for at in range(size)]


def test_a_step_from_a_scheme_takes_new_groups_only_with_refits():
    scheme = taught(MILDiscretizer(by="kind", warmup=10), one_kind("a", 10)).scheme
    frozen = pickle.loads(pickle.dumps(MILDiscretizer.from_scheme(scheme)))
    assert taught(frozen, one_kind("b", 20)).scheme == scheme
    refitting = taught(MILDiscretizer.from_scheme(scheme, refit_every=50), one_kind("b", 20))
    assert ("x", "b") in refitting.scheme.features


def test_groups_that_warm_up_together_cannot_pass_the_limit_on_features(monkeypatch):
    monkeypatch.setattr("stream_mil._transformer.group_learners.MAX_FEATURES", 7)
    turns = zip(*(one_kind(kind, 30, "xyz") for kind in "abcd"), strict=True)
    step = MILDiscretizer(by="kind", warmup=10, method="quantile")
    with pytest.warns(BinningWarning, match="Further groups get no bins"):
        taught(step, (record for turn in turns for record in turn))
    assert {group for _, group in step.scheme.features} == {"a", "b"}


def test_a_frame_without_the_group_is_of_records_that_have_none():
    step = MILDiscretizer(by="kind", warmup=10, method="quantile")
    with pytest.warns(BinningWarning, match="no column 'kind'"):
        step.learn_many(pd.DataFrame({"x": range(10)}))
    assert list(step.scheme.features) == [("x", None)]


@pytest.mark.parametrize("suffix", [None, "_code"])
def test_the_step_leaves_a_groups_text_field_alone_in_records_and_in_frames(suffix):
    tags = {"land": "no", "land_code": "NO"}
    kinds = [{"type": "order", "value": 51.2, **tags}, {"type": "setting", "value": "dark", **tags}]
    step = MILDiscretizer(by="type", warmup=3, missing="bin", suffix=suffix)
    taught(step, [(x, None) for x in kinds * 3])
    records = [{"type": "setting", "value": value, **tags} for value in (None, 12, "dark")]
    assert list(map(step.transform_one, records)) == records
    assert cells(step.transform_many(pd.DataFrame(records))) == cells(pd.DataFrame(records))


def test_nulls_in_a_column_of_text_are_not_text_in_their_own_group():
    step = MILDiscretizer(by="type", warmup=1)
    step.learn_many(pl.DataFrame({"type": ["setting", "refund"], "value": ["dark", None]}))
    step.learn_many(pl.DataFrame({"type": ["order"], "value": [51.2]}))
    assert step.scheme.unbinned == {("value", "setting")}


def test_freezing_tells_of_a_group_that_cannot_be_fitted():
    stream = [({"kind": "ab"[at % 2], "x": at}, at % 4 == 0) for at in range(40)]
    step = taught(MILDiscretizer(by="kind", method="quantile", encode="woe"), stream)
    with pytest.warns(BinningWarning, match="no bins for the group 'b'. There, .* two classes"):
        assert list(step.freeze().features) == [("x", "a")]


def test_a_group_without_labels_does_not_decide_the_settings_that_are_recorded():
    labelled = [(x, 3 * x["x"]) for x, _ in one_kind("a", 60)]
    step = taught(MILDiscretizer(by="kind", method="auto", warmup=60), labelled + one_kind("b", 60))
    assert (step.scheme.settings.method, step.scheme.settings.target) == ("optimal", "numeric")
