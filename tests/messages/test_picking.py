"""Which fields are binned when the user names none."""

import random

import pytest

from stream_mil._messages.picking import pick_from_records

draw = random.Random(0)
NOW = 1_760_000_000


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
    picked = pick_from_records([{name: value} for value in values], label="class")
    assert (picked.fields, picked.left) == (((), {name: why}) if why else ((name,), {}))


def test_the_choice_is_told_with_dotted_paths():
    picked = pick_from_records([{"user": {"id": 7, "age": 31}, "note": "hi"}], label=None)
    assert str(picked) == (
        "Binning user.age. Leaving user.id (an id), note (not numeric) alone; "
        "--fields overrides this."
    )
