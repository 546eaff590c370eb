"""Which fields are binned when the user names none."""

import json
import random

import pytest

from stream_mil import FitError, SchemeError
from stream_mil._messages.codec import MessageBatch
from stream_mil._messages.formats import message_codec
from stream_mil._messages.picking import named_fields, require_fields
from stream_mil._settings import settings_from

draw = random.Random(0)
NOW = 1_760_000_000


def sample_of(records):
    values = [json.dumps(record).encode() for record in records]
    return message_codec().sample(MessageBatch(values)).sample


def pick(records, label=None, **settings):
    return sample_of(records).pick(settings_from(settings), label)


def column(make):
    return [make(n) for n in range(100)]


@pytest.mark.parametrize(
    ("name", "values", "why"),
    [
        ("price", column(lambda n: draw.random()), None),
        ("count", column(lambda n: n), None),
        ("paid", column(lambda n: n % 9), None),
        ("AT", column(lambda n: draw.uniform(5, 35)), None),
        ("time", column(lambda n: draw.uniform(0, 9)), None),
        ("revenue", column(lambda n: draw.uniform(1e9, 2e9)), None),
        ("dirty", column(lambda n: "high" if n == 3 else draw.random()), None),
        ("id", column(lambda n: n), "an id"),
        ("customerId", column(lambda n: n % 7), "an id"),
        ("order_no", column(lambda n: 5000 + n), "an id"),
        ("snowflake", column(lambda n: draw.getrandbits(63)), "an id"),
        ("created_at", column(lambda n: NOW + draw.randrange(999)), "a timestamp"),
        ("t", column(lambda n: 1000 * NOW + n), "a timestamp"),
        ("class", column(lambda n: n % 2), "the label"),
        ("flag", column(lambda n: n > 5), "not numeric"),
        ("postcode", column(lambda n: f"0{n}"), "numbers in quotes"),
        ("spare", column(lambda n: None), "no values"),
    ],
)
def test_a_field_is_binned_or_left_for_a_reason(name, values, why):
    picked = pick([{name: value} for value in values], label="class")
    assert (picked.fields, picked.left) == (((), {name: why}) if why else ((name,), {}))


def test_the_choice_is_told_with_dotted_paths():
    picked = pick([{"user": {"id": 7, "age": 31}, "note": "hi"}], label=None)
    assert str(picked) == (
        "Binning user.age. Leaving user.id (an id), note (not numeric) alone; "
        "--fields overrides this."
    )


READING = {"t1": 1.5, "t_id": 2, "t_unit": "C", "t_class": 1, "raw": {"a": 1, "b": 2}, "rpm": 9}


@pytest.mark.parametrize(
    ("settings", "fields"),
    [
        ({"fields": ["t*"]}, ("t1", "t_id")),
        ({"fields": ["t*", "later"], "exclude": ["*_id"]}, ("t1", "later")),
        ({"fields": ["*.b", "rpm"]}, ("raw.b", "rpm")),
        ({"exclude": ["raw"]}, ("t1", "rpm")),
        ({"fields": ["t1", "rpm"], "exclude": ["r*"]}, ("t1",)),
    ],
)
def test_a_pattern_takes_numbers_but_not_the_label_or_what_is_excluded(settings, fields):
    picked = pick([READING], "t_class", **settings)
    assert (picked.fields, picked.unmatched) == (fields, ())


def test_a_star_is_no_pattern_if_a_field_has_that_name():
    assert pick([{"a*b": 1, "axb": 2}], fields=["a*b"]).fields == ("a*b",)
    assert pick([{"a*b": 1, "axb": 2}], exclude=["a*b"]).fields == ("axb",)
    assert named_fields(settings_from({"fields": ["a*b"]})) == ()
    assert named_fields(settings_from({"fields": ["a*b"]}), known=["a*b"]) == ("a*b",)


def test_what_matches_nothing_is_told(caplog):
    require_fields(pick([READING], fields=["rpm", "x*"], exclude=["rmp"]))
    assert caplog.messages == [
        "--fields 'x*' matches no field.",
        "--exclude 'rmp' matches no field.",
    ]
    with pytest.raises(FitError, match=r"--fields 'x\*' matches no field"):
        require_fields(pick([READING], fields=["x*"]))


def test_a_suffix_that_would_make_dead_letters_of_most_records_is_refused():
    clean, clashing = {"x": 1.5}, {"x": 1.5, "x_bin": 3}
    assert pick([clean, clean, clashing], suffix="_bin").fields == ("x",)
    with pytest.raises(SchemeError, match="'x_bin', which is already a field"):
        pick([clean, clashing, clashing], fields=["x"], suffix="_bin")


def test_a_new_field_is_news_unless_the_settings_leave_it_out():
    sample = sample_of([READING])
    assert sample.new_fields({"t1", "t_class"}, settings_from({"exclude": ["raw"]})) == ["rpm"]
    assert sample.new_fields({"raw.a"}, settings_from({"fields": ["raw.*"]})) == ["raw.b"]


@pytest.mark.parametrize(
    ("name", "make", "why"),
    [
        *((name, lambda n: 10_000 + n % 7, "a code") for name in ("zip_code", "postal_code")),
        *((name, lambda n: 500 + n % 7, "an id") for name in ("userid", "account_number")),
        ("dst_port", lambda n: (80, 443, 8080)[n % 3], "a code"),
        *((name, lambda n: 2 + n % 3, "a code") for name in ("port_number", "payment_type")),
        *((name, lambda n: 500 + n % 7, "an id") for name in ("id_client", "zip5", "user_id2")),
        *((name, lambda n: n % 9, None) for name in ("id_count", "sensor2", "type_count")),
        ("schema_version", lambda n: 2, "a code"),
        ("status", lambda n: (200, 301, 404)[n % 3], "a code"),
        ("sequence", lambda n: n // 2, "an id"),
        ("is_new", lambda n: n % 2, "a flag of 0 and 1"),
        ("bytes_recv", lambda n: 1_200_000_000 + 999 * n, None),
        ("bytes_sent", lambda n: 2**41 + 999 * n, None),
        ("sent_at", lambda n: NOW + n, "a timestamp"),
        *((name, lambda n: n % 9, None) for name in ("humid", "lines_of_code", "support")),
        ("number_of_rooms", lambda n: n % 9, None),
    ],
)
def test_numbers_that_name_things_are_left_alone_unless_asked_for(name, make, why):
    records = column(lambda n: {name: make(n)})
    assert pick(records).left.get(name) == why
    assert pick(records, fields=[f"{name}*"]).fields == pick(records, fields=[name]).fields != ()


def test_under_by_a_field_is_picked_if_some_group_would_pick_it():
    records = column(lambda n: {"type": n % 2, "value": "dark" if n % 2 else n / 7, "t": NOW + n})
    rare = {"type": 5, "value": 1.5, "t": NOW + 100, "own": 2.5}
    assert pick(records).fields == ()
    picked = pick([*records, rare], by="type")
    assert picked.fields == ("value", "own")
    assert picked.left == {"type": "the group", "t": "a timestamp"}


def test_a_field_inside_an_array_is_refused_by_every_route():
    sample = sample_of([{"records": [{"t": 20.5}], "x": 1}])
    settings = settings_from({"fields": ["x", "records.t"]})
    for route in (
        lambda: sample.pick(settings, None),
        lambda: sample.named(settings.fields, settings, None),
        lambda: sample.require_any(["records.t"], "--fields", "t"),
    ):
        with pytest.raises(FitError, match="fields inside arrays cannot be binned"):
            route()


@pytest.mark.parametrize(
    "record",
    [
        {"op": "set", "source": "web", "before": {"n": 1.5}, "after": {"n": 2.5}, "cost": 3.5},
        {"op": "set", "source": {"app": "web"}, "before": 1.5, "after": 2.5, "cost": 3.5},
    ],
)
def test_an_audit_log_is_not_taken_for_debezium(record):
    picked = pick([record])
    assert (len(picked.fields), picked.also) == (3, {})


def test_a_change_event_rules_out_only_its_own_fields():
    event = {"op": "c", "source": {"pos": 4.5}, "after": {"weight": 2.5}}
    picked = pick([{"cost": 3.5}, event, {"schema": None, "payload": event}])
    assert picked.fields == ("cost", "after.weight", "payload.after.weight")


def test_settings_of_its_own_overrule_a_guess_about_a_field():
    rows = column(lambda n: {"flag": n % 2, "id": n, "note": "hi"})
    events = [{"op": "u", "source": {}, "before": row, "after": row} for row in rows]
    own = {"cuts": [0.5]}
    assert pick(rows, per_field={"flag": own, "note": own}).fields == ("flag",)
    assert pick(events, per_field={"after.flag": own}).also == {"after.flag": ("before.flag",)}
