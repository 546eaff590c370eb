"""Bins per group, and paths that share bins."""

import json
import random
from bisect import bisect_right
from pathlib import Path

import fastavro
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest

from stream_mil import Scheme
from tests.files.samples import by_river, json_lines, rows_of, save, tens
from tests.files.test_avro import avro, record

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil._errors.BinningWarning")

_draw = random.Random(3)
READINGS = [
    {"sensor": sensor, "value": value()}
    for _ in range(40)
    for sensor, value in (
        ("temp", lambda: round(_draw.gauss(20, 3), 2)),
        ("pressure", lambda: round(_draw.gauss(1e5, 900), 1)),
        ("door", lambda: _draw.choice(["open", "shut"])),
    )
]
NUMERIC = [reading for reading in READINGS if reading["sensor"] != "door"]


def write(path, records):
    frame = pd.DataFrame(records)
    match Path(path).suffix:
        case ".csv":
            frame.to_csv(path, index=False)
        case ".jsonl":
            save(path, json_lines(records))
        case ".xlsx":
            frame.to_excel(path, index=False)
        case ".parquet":
            frame.to_parquet(path)
        case ".avro":
            avro(path, record("r", sensor="string", value=["double", "string"]), records)
    return path


def cells(path, name):
    match Path(path).suffix:
        case ".csv":
            header, *rows = rows_of(path)
        case ".xlsx":
            header, *rows = openpyxl.load_workbook(path).active.values
        case ".jsonl":
            return [json.loads(line)[name] for line in Path(path).read_text().splitlines()]
        case ".parquet":
            return pq.read_table(path)[name].to_pylist()
        case ".arff":
            head, data = Path(path).read_text().split("@data\n")
            header = [line.split()[1] for line in head.splitlines() if "@attribute" in line]
            rows = [line.split(",") for line in data.splitlines()]
        case _:
            with open(path, "rb") as file:
                return [row[name] for row in fastavro.reader(file)]
    return [row[header.index(name)] for row in rows]


def alone(sensor, records=READINGS):
    return by_river({"value": r["value"]} for r in records if r["sensor"] == sensor)


def expected_values(records):
    cuts = {sensor: alone(sensor).features["value"].cuts for sensor in ("temp", "pressure")}
    return [
        1 + bisect_right(cuts[r["sensor"]], r["value"]) if r["sensor"] in cuts else r["value"]
        for r in records
    ]


@pytest.mark.parametrize("format", ["csv", "jsonl", "xlsx", "parquet", "avro"])
def test_each_group_gets_the_bins_that_it_would_get_alone_and_text_passes(mil, format):
    records = NUMERIC if format == "parquet" else READINGS
    path = write(f"t.{format}", records)
    result = mil("fit", path, "--by", "Sensor", "-o", "s.json")
    assert "sensor (the group)" in result.err
    assert Scheme.load("s.json") == by_river(records, by="sensor")
    for out in ("csv", "jsonl", "xlsx", "parquet", "avro", "arff"):
        mil("apply", "s.json", path, "-o", f"out.{out}")
        found, expected = cells(f"out.{out}", "value"), expected_values(records)
        is_text = out in ("csv", "arff") or (
            format != "parquet" and (out == "parquet" or (out == "avro" and format != "avro"))
        )
        assert found == (list(map(str, expected)) if is_text else expected), out


@pytest.mark.parametrize("format", ["csv", "jsonl"])
def test_a_field_is_picked_for_a_group_that_comes_late(mil, format):
    records = [{"sensor": "door", "value": "open"}] * 20_000 + NUMERIC
    path = write(f"t.{format}", records)
    mil("fit", path, "--by", "sensor", "-o", "s.json")
    mil("apply", "s.json", path, "-o", "out.jsonl")
    assert cells("out.jsonl", "value") == expected_values(records)


def test_the_spellings_of_a_number_are_one_group_and_so_are_records_without_one(mil):
    path = save("t.csv", 'g,x\n7,1\n7.0,2\n"7",3\n 7,4\n007,50\n,75\n')
    lines = save("t.jsonl", '{"g": 7.0, "x": 5}\n{"g": "7", "x": 6}\n{"x": 70}\n')
    features = mil("fit", path, lines, "--by", "g", "-o", "-").scheme.features
    assert {name: sum(bins.counts) for name, bins in features.items()} == {
        ("x", "7"): 6,
        ("x", "007"): 1,
        ("x", None): 2,
    }


@pytest.mark.parametrize("format", ["csv", "jsonl"])
def test_text_in_a_group_with_bins_is_a_fault_and_a_new_group_is_not(mil, format):
    path = write(f"t.{format}", [*READINGS, {"sensor": "temp", "value": "hot"}])
    line = f"line {len(READINGS) + 1 + (format == 'csv')}"
    assert f"{line}: 'value' holds text" in mil("fit", path, "--by", "sensor", code=1).err
    assert line in mil("fit", path, "--by", "sensor", "--skip-bad", "-o", "s.json").err
    assert Scheme.load("s.json").records == len(READINGS)
    assert line in mil("apply", "s.json", path, code=1).err

    path = write(path, [{"sensor": "volts", "value": 3.3}, {"sensor": "mode", "value": "eco"}])
    result = mil("apply", "s.json", path, "-o", "out.jsonl")
    assert cells("out.jsonl", "value") == [0, "eco"]
    assert "1 record is in groups that have no bins, such as 'volts'" in result.err


@pytest.mark.parametrize("format", ["csv", "jsonl"])
def test_a_missing_group_column_is_an_error(mil, format):
    path = write(f"t.{format}", [{"value": 1.5, "k": "a"}, {"value": 2, "k": "b"}])
    assert "no field 'sensor'; give --by one of" in mil("fit", path, "--by", "sensor", code=2).err
    by_river(READINGS, by="sensor").save("s.json")
    assert "no field 'sensor'" in mil("apply", "s.json", path, "-o", "out.jsonl", code=1).err
    assert not Path("out.jsonl").exists()


def test_an_id_as_the_group_is_refused_before_the_end_of_the_file(mil):
    rows = "".join(f"user{at},{at % 7}\n" for at in range(200_000))
    path = save("t.csv", f"user_id,x\n{rows}a,broken,line\n")
    assert "more than 2,000 values" in mil("fit", path, "--by", "user_id", code=1).err


@pytest.mark.parametrize(
    ("options", "columns"),
    [
        ("--suffix _bin", {"value": ["20.50", "3.3", "open"], "value_bin": ["1", "0", ""]}),
        ("--encode midpoint", {"value": ["20.5", "3.3", "open"]}),
        ("--encode onehot", {"value": ["", "", "open"], "value=1": ["1", "0", "0"]}),
    ],
)
def test_groups_under_other_encodings(mil, options, columns):
    path = save("t.csv", "sensor,value\ntemp,20.5\ndoor,shut\n")
    mil("fit", path, "--by", "sensor", *options.split(), "-o", "s.json")
    path = save("t.csv", "sensor,value\ntemp,20.50\nvolts,3.3\ndoor,open\n")
    mil("apply", "s.json", path, "-o", "out.csv")
    assert {name: cells("out.csv", name) for name in columns} == columns


def test_a_parent_carries_its_groups_over(mil):
    mil("fit", write("t.csv", READINGS), "--by", "sensor", "-o", "s.json")
    parent = Scheme.load("s.json")
    later = [{"sensor": sensor, "value": at} for at in range(40) for sensor in ("temp", "volts")]
    scheme = mil("fit", write("t.csv", later), "--parent", "s.json", "-o", "-").scheme
    assert scheme.features["value", "pressure"].cuts == parent.features["value", "pressure"].cuts
    assert scheme.features["value", "volts"].cuts == alone("volts", later).features["value"].cuts
    assert scheme.features["value", "temp"].max == 39
    assert scheme.unbinned == parent.unbinned == {("value", "door")}


@pytest.mark.parametrize("out", ["csv", "jsonl"])
def test_change_events_share_the_bins_of_before_and_after(mil, out):
    rows = [(None, {"w": 1.5}), ({"w": 1.5}, {"w": 9.5}), ({"w": 4.5}, None)]
    events = [{"before": b, "after": a, "source": {"lsn": 7.5}, "op": "u"} for b, a in rows]
    path = save("t.jsonl", json_lines(events))
    mil("fit", path, "-o", "s.json")
    assert list(Scheme.load("s.json").features) == ["after.w"]
    mil("apply", "s.json", path, "-o", f"out.{out}")
    if out == "csv":
        assert cells("out.csv", "before.w") == ["", "1", "2"]
        assert cells("out.csv", "after.w") == ["1", "3", ""]
    else:
        assert cells("out.jsonl", "before") == [None, {"w": 1}, {"w": 2}]


def test_a_column_can_share_the_bins_of_another(mil):
    path = save("t.csv", "new,old\n1.5,\n9.5,1.5\n,4.5\n")
    save("c.toml", '[per_field.new]\nalso = ["old"]\n')
    mil("fit", path, "--config", "c.toml", "-o", "s.json")
    assert list(Scheme.load("s.json").features) == ["new"]
    assert mil("apply", "s.json", path).out == "new,old\n1,\n3,1\n,2\n"


def test_connects_decimals_are_numbers_in_a_table(mil):
    decimal = {"type": "bytes", "name": "org.apache.kafka.connect.data.Decimal"}
    fields = [{**decimal, "parameters": {"scale": "2"}, "field": name} for name in ("x", "fee")]
    schema = {"type": "struct", "fields": fields}
    payloads = [{"x": "AfQ=", "fee": "lg=="}, {"x": "CcQ=", "fee": "AJY="}]  # 500, -106; 2500, 150
    path = save("t.jsonl", json_lines({"schema": schema, "payload": one} for one in payloads))
    bins = mil("fit", path, "-o", "-").scheme.features["payload.x"]
    assert (bins.min, bins.max) == (5, 25)
    mil("apply", tens("payload.x"), path, "-o", "out.csv")
    assert cells("out.csv", "payload.x") == ["7", "9"]
    assert cells("out.csv", "payload.fee") == ["-1.06", "1.50"]
