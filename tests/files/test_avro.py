import io
import json
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import fastavro
import pytest

from tests.files.samples import RECORDS, by_river, rows_of, save, tens, text_table

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil._errors.BinningWarning")


def record(name, **fields):
    listed = [{"name": key, "type": kind} for key, kind in fields.items()]
    return {"type": "record", "name": name, "fields": listed}


def avro(path, schema, records, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with open(path, "wb") as file:
        fastavro.writer(file, schema, records, **options)
    return path


def read(path):
    with open(path, "rb") as file:
        reader = fastavro.reader(file)
        return list(reader), reader


def stored(path):
    with open(path, "rb") as file:
        return b"".join(block.bytes_.getvalue() for block in fastavro.block_reader(file))


@pytest.mark.parametrize("codec", ["null", "deflate", "snappy", "zstandard"])
def test_it_gives_the_scheme_of_the_river_step_and_keeps_its_codec(mil, codec):
    schema = record("r", price="double", delta=["null", "double"], kind="string")
    path = avro("t", schema, RECORDS, codec=codec, sync_interval=100, metadata={"by": "us"})
    mil("fit", path, "--label", "kind", "-o", "s.json")
    expected = by_river(RECORDS, "kind")
    assert json.loads(Path("s.json").read_text())["id"] == expected.id
    mil("apply", "s.json", path, "-o", "out.avro")
    records, reader = read("out.avro")
    assert records == [
        expected.transform_one({key: r[key] for key in ("price", "delta", "kind")}) for r in RECORDS
    ]
    assert (reader.codec, reader.metadata["by"]) == (codec, "us")


def test_what_is_not_binned_keeps_its_bytes_and_its_schema(mil):
    others = {
        "at": {"type": "long", "logicalType": "timestamp-micros"},
        "cost": {"type": "bytes", "logicalType": "decimal", "precision": 30, "scale": 2},
        "wide": ["null", "int", "long", "float", "double"],
        "kind": [{"type": "enum", "name": "Kind", "symbols": ["a"]}, "string"],
        "tags": {"type": "map", "values": {"type": "array", "items": ["Kind", "string"]}},
        "next": ["null", record("Node", n="float", next=["null", "Node"])],
    }
    rows = [
        {
            "at": 2**62,  # Beyond Python's dates
            "cost": b"\0\0\1",
            "wide": (branch, 1),
            "kind": ("string", "a"),
            "tags": {"z": [("shop.Kind", "a"), ("string", "a")], "a": []},
            "next": {"n": 0.7, "next": {"n": float("nan"), "next": None}},
        }
        for branch in ("long", "int", "double", "float")
    ]
    schema = {**record("Sale", x="double", **others), "namespace": "shop", "doc": "Sales"}
    avro("t.avro", schema, [{"x": 15, **row} for row in rows])
    wanted = {**schema, **record("Sale", x=["null", "long"], **others)}
    avro("wanted.avro", wanted, [{"x": 2, **row} for row in rows])
    mil("apply", tens("x"), "t.avro", "-o", "out.avro")
    assert stored("out.avro") == stored("wanted.avro")
    with open("out.avro", "rb") as file:
        found = json.loads(fastavro.block_reader(file).metadata["avro.schema"])
    canonical = fastavro.schema.to_parsing_canonical_form
    assert canonical(found) == canonical(wanted)
    assert (found["doc"], found["fields"][2]["type"]) == ("Sales", others["cost"])


def test_decimals_are_numbers_and_dates_are_not(mil):
    schema = record(
        "r",
        x={"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2},
        at={"type": "long", "logicalType": "timestamp-millis"},
        zip="string",
    )
    when = datetime(2026, 3, 1, tzinfo=UTC)
    path = avro("t", schema, [{"x": Decimal(x), "at": when, "zip": "12"} for x in ("5.10", "20")])
    assert {k: v.min for k, v in mil("fit", path, "-o", "-").scheme.features.items()} == {"x": 5.1}
    mil("apply", tens("x", suffix="_bin"), path, "-o", "out.csv")
    assert rows_of("out.csv")[1] == ["5.10", "7", "2026-03-01 00:00:00+00:00", "12"]
    mil("apply", "tens.json", path, "-o", "out.avro")
    assert read("out.avro")[0][1] == {"x": Decimal("20.00"), "x_bin": 9, "at": when, "zip": "12"}


def test_change_events_share_bins_and_stay_one_type(mil):
    row = record("Value", id="long", w="double")
    source = record("Source", lsn="long")
    schema = record("E", before=["null", row], after=["null", "Value"], source=source, op="string")
    events = [
        {"before": before, "after": after, "source": {"lsn": 7}, "op": "u"}
        for before, after in [
            (None, {"id": 1, "w": 1.5}),
            ({"id": 1, "w": 1.5}, {"id": 1, "w": 9.5}),
            ({"id": 2, "w": 4.5}, None),
        ]
    ]
    path = avro("t.avro", schema, events)
    mil("fit", path, "-o", "s.json")
    scheme = mil("fit", path, "-o", "-").scheme
    assert (list(scheme.features), sum(scheme.features["after.w"].counts)) == (["after.w"], 3)
    mil("apply", "s.json", path, "-o", "out.avro")
    records, reader = read("out.avro")
    assert [[r[side] and r[side]["w"] for side in ("before", "after")] for r in records] == [
        [None, 1],
        [1, 3],
        [2, None],
    ]
    assert reader.writer_schema["fields"][1]["type"] == ["null", "Value"]

    mil("apply", tens("after.w"), path, "-o", "out.avro")
    assert [read("out.avro")[0][1][side]["w"] for side in ("before", "after")] == [1.5, 7]


def test_a_folder_of_avro_gets_its_parts_and_bad_records_can_be_left_out(mil):
    schema = record("r", x=["double", "string"])
    avro("logs/day=1/a.avro", schema, [{"x": 5}, {"x": "high"}, {"x": "15"}])
    avro("logs/day=2/a.avro", schema, [{"x": 25}])
    assert "a.avro, record 2: column 'x'" in mil("apply", tens("x"), "logs", "-o", "o", code=1).err
    mil("apply", "tens.json", "logs", "-o", "out.avro", "--skip-bad")
    assert read("out.avro")[0] == [{"x": x, "day": d} for x, d in ((7, "1"), (2, "1"), (9, "2"))]
    avro("logs/day=3/a.avro", record("r", x="int"), [{"x": 25}])
    said = mil("apply", "tens.json", "logs", "-o", "o.avro", "--skip-bad", code=1).err
    assert "different schemas" in said


def test_another_format_is_written_as_avro_if_its_names_allow(mil):
    mil("apply", tens("x"), save("t.csv", "x,code,y\n5,007,1.5\n,12,\n"), "-o", "out.avro")
    assert read("out.avro")[0] == [
        {"x": 7, "code": "007", "y": 1.5},
        {"x": None, "code": "12", "y": None},
    ]
    said = mil("apply", tens("price"), save("t.csv", text_table()), "-o", "o.avro", code=1).err
    assert "cannot name a field 'café'" in said


def test_a_damaged_file_gets_one_sentence(mil):
    whole = io.BytesIO()
    fastavro.writer(whole, record("r", x="double"), [{"x": 1}] * 9)
    assert "not whole Avro" in mil("fit", save("t", whole.getvalue()[:-20]), code=1).err
    path = avro("t", record("r", x={"type": "array", "items": "null"}), [{"x": [None]}])
    assert "hold nothing" in mil("fit", path, code=1).err
    tree = record("r", x="double", kids={"type": "array", "items": "r"})
    path = avro("t", tree, [{"x": 15, "kids": [{"x": 1, "kids": []}]}])
    mil("apply", tens("x"), path, "-o", "out.avro")
    assert read("out.avro")[0] == [{"x": 2, "kids": [{"x": 1, "kids": []}]}]
    assert "not records" in mil("fit", avro("t", "double", [1.5]), code=1).err
