"""Logs as they lie on disk: JSON in lines and envelopes, and folders."""

import json
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.files.samples import RECORDS, by_river, json_lines, rows_of, save, tens, text_table

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil._errors.BinningWarning")

RAW = [{"x": 5.5, "k": "a"}, {"x": 15, "k": "b"}, {"x": 25, "k": "}{"}]
BINNED = [{**record, "x": code} for record, code in zip(RAW, (7, 2, 9), strict=True)]


def compact(value):
    return json.dumps(value, separators=(",", ":"))


def each(line):
    return lambda records: "".join(f"{line(at, compact(r))}\n" for at, r in enumerate(records))


def docker(text):
    return compact({"log": f"{text}\n", "stream": "stdout", "time": "2026-03-01T08:00:00Z"})


def rpk(at, text):
    return {"topic": "r", "value": text, "timestamp": 1772352000000, "partition": at, "offset": 0}


# Each gives a log of some records, in the form that `apply` must give back.
LOGS = {
    "console consumer": each(lambda at, text: f"CreateTime:177235200000{at}\tk{at}\t{text}"),
    "a numeric key": each(lambda at, text: f"{at}\t{text}"),
    "a key in JSON": each(lambda at, text: f'{{"id":{at}}}\t{text}'),
    "a key and a space": each(lambda at, text: f'{{"id":{at}}} {text}'),
    "a key and a comma": each(lambda at, text: f'{{"id":{at}}},{text}'),
    "a header in JSON": lambda rows: "".join(
        f'Offset:1\th:{{"a":"b"}}\t{{"id":1}}\t{text}\n' for text in (*map(compact, rows), "null")
    ),
    "a key's tombstone": lambda rows: each(lambda _, t: f'{{"x":1}}|{t}')(rows) + '{"x":1}|null\n',
    "a lost line break": lambda rows: "a {} b {}\nc {}\n".format(*map(compact, rows)),
    "seconds": each(lambda at, text: f"1772352000.{at}\t{text}"),
    "rpk's tombstone": lambda rows: LOGS["rpk"](rows) + '{"topic":"r","partition":0,"offset":1}\n',
    "envelopes in a wrapper": lambda rows: compact({"e": [{"m": compact(r)} for r in rows]}) + "\n",
    "a timestamp": each(lambda at, text: f"2026-03-01T08:00:0{at}Z {text}"),
    "a logger": each(lambda at, text: f"[2026-03-01 08:00:0{at},123] INFO {{main}} {text} (app)"),
    "docker": each(lambda _, text: docker(text)),
    "docker with a timestamp": each(lambda at, text: docker(f"08:00:0{at} got {text}")),
    "rpk": each(lambda at, text: compact(rpk(at, text))),
    "a wrapper": lambda records: compact({"count": 3, "data": records}) + "\n",
    "a deep wrapper": lambda records: compact({"a": {"rows": records}, "took": 1.50}) + "\n",
    "pages": lambda records: "".join(f"{compact({'d': p})}\n" for p in (records[:2], records[2:])),
    "a tombstone": lambda records: each(lambda at, text: f"k{at}\t{text}")(records) + "k9\tnull\n",
}
# These come back as plain lines.
OTHERS = {
    "a banner": f"Starting service\n{json_lines(RAW)}[INFO] done\n",
    "a banner in docker": f"{docker('Starting')}\n{docker('')}\n" * 80 + LOGS["docker"](RAW),
    "joined": "".join(map(compact, RAW)),
    "joined in a later line": f"{compact(RAW[0])}\n{compact(RAW[1])} {compact(RAW[2])}\n",
    "indented rpk": "\n".join(json.dumps(rpk(0, compact(r)), indent=2) for r in RAW),
    "an indented wrapper": json.dumps({"count": 3, "data": RAW}, indent=1),
    "a banner above a wrapper": "HTTP/1.1 200 OK\n\n" + json.dumps({"data": RAW}, indent=1),
    "a wrapper with returns": json.dumps({"data": RAW}, indent=1).replace("\n", "\r"),
    "a wrapper in two lines": compact({"data": RAW}).replace("},", "},\n", 1),
}


@pytest.mark.parametrize("form", [*LOGS, *OTHERS])
def test_the_json_in_a_line_or_an_envelope_is_the_record(mil, form):
    path = save("t", LOGS[form](RAW) if form in LOGS else OTHERS[form])
    scheme = mil("fit", path, "-o", "-").scheme
    assert (scheme, scheme.records) == (by_river(RAW), 3)
    mil("apply", tens("x"), path, "-o", "out.csv")
    assert [row[:2] for row in rows_of("out.csv")[:4]] == [
        ["x", "k"],
        *([str(record["x"]), record["k"]] for record in BINNED),
    ]


@pytest.mark.parametrize("form", LOGS)
def test_apply_keeps_what_stands_around_the_record(mil, form):
    assert mil("apply", tens("x"), save("t", LOGS[form](RAW))).out == LOGS[form](BINNED)


def test_what_stands_around_becomes_columns_of_a_table_and_an_array_stays_json(mil):
    path = save("t", "08:00 " + docker(compact(RAW[0])) + "\n")
    assert mil("apply", tens("x"), path, "--out-format", "csv").out == (
        "x,k,envelope.stream,envelope.time,line.before\n7,a,stdout,2026-03-01T08:00:00Z,08:00\n"
    )
    result = mil("apply", "tens.json", save("t", LOGS["a timestamp"](RAW)), "--out-format", "json")
    assert json.loads(result.out) == BINNED
    assert "no place for the text" in result.err
    mil("apply", "tens.json", save("t", OTHERS["an indented wrapper"]), "-o", "out.json")
    assert json.loads(Path("out.json").read_text()) == {"count": 3, "data": BINNED}


def test_each_row_of_a_table_has_what_stood_around_its_own_record(mil):
    hits = [{"id": f"h{at}", "doc": f"at{at} {compact(record)}"} for at, record in enumerate(RAW)]
    path = save("t", compact({"took": "fast", "hits": hits}))
    assert mil("apply", tens("x"), path, "--out-format", "csv").out.splitlines() == [
        "x,k,envelope.took,envelope.hits.id,envelope.hits.doc.before",
        "7,a,fast,h0,at0",
        "2,b,fast,h1,at1",
        "9,}{,fast,h2,at2",
    ]


def test_a_key_is_no_record_even_if_its_value_is_broken(mil):
    path = save("t", LOGS["a key in JSON"](RAW) + '{"id":9}\tbroken\n')
    assert "line 4: the record is not JSON" in mil("fit", path, code=1).err
    assert mil("fit", path, "--records", ".", "-o", "-").scheme.records == 7


@pytest.mark.parametrize(
    ("record", "field"),
    [
        ({"size": 3, "items": RAW}, "size"),
        ({"offset": 0.5, "items": RAW}, "offset"),
        ({"topic": "t", "partition": 0, "offset": 1, "value": 1.5}, "value"),
    ],
)
def test_a_quantity_may_have_a_name_that_envelopes_use(mil, record, field):
    path = save("t", json_lines([record, record, {**record, field: None}]))
    assert mil("fit", path, "-o", "-").scheme.features[field].max == record[field]


def test_apply_finds_the_records_whose_envelope_has_a_name_of_theirs(mil):
    path = save("t", compact({"log": compact({"time": 15}), "time": "2026-03-01"}))
    assert json.loads(mil("apply", tens("time"), path).out)["log"] == '{"time":2}'
    path = save("t", compact({"n": 1, "data": [{"n": 15, "x": 25}]}))
    assert mil("apply", tens("n", "x"), path).out == '{"n":1,"data":[{"n":2,"x":9}]}\n'


def test_lines_without_json_are_reported_and_broken_json_is_not_passed_over(mil):
    path = save("t.log", OTHERS["a banner"])
    assert "skipped lines 1, 5 (no JSON object); --keep-lines" in mil("fit", path).err
    assert "line 1: it holds no JSON object" in mil("fit", path, "--keep-lines", code=1).err
    assert "line 1 (above the table)" in mil("fit", path, "--skip-lines", 1).err
    for broken in ('08:00 {"x": 1, "in": {"x": 2}', '1, "in": {"x": 2}}', "08:00 {'x': 1}"):
        path = save("t.log", f"{json_lines(RAW)}{broken}\n{json_lines(RAW)}")
        assert "line 4: the record is not JSON" in mil("fit", path, code=1).err


def test_a_bad_record_is_taken_out_of_its_envelope(mil):
    path = save("t", compact({"data": [RAW[0], {"x": "high"}, RAW[1]]}))
    assert "line 1: the field 'x' holds text" in mil("apply", tens("x"), path, code=1).err
    assert json.loads(mil("apply", "tens.json", path, "--skip-bad").out) == {"data": BINNED[:2]}


def test_an_infinity_inside_an_envelope_goes_to_an_outer_bin(mil):
    path = save("t", '{"data": [{"x": Infinity}, {"x": -Infinity}, {"x": 15}]}')
    assert mil("apply", tens("x"), path).out == '{"data":[{"x":9},{"x":7},{"x":2}]}\n'


def test_a_text_in_an_envelope_does_not_take_the_records_beside_it(mil):
    path = save("t", compact({"data": [compact(RAW[0]), "hello", compact(RAW[1])]}))
    assert "line 1: it holds text among" in mil("fit", path, "--records", "data", code=1).err


def test_a_wrapper_that_is_cut_off_is_not_one_line_to_skip(mil):
    path = save("t", json.dumps({"data": RAW}, indent=1)[:-20])
    assert "it is not JSON" in mil("fit", path, code=1).err


def test_a_record_with_numbers_of_its_own_is_no_envelope_unless_the_option_says_so(mil):
    orders = [{"total": 3.5 * at, "items": RAW, "meta": '{"y": 1.5}'} for at in range(3)]
    path = save("t", json_lines(orders))

    def features(*options):
        return list(mil("fit", path, *options, "-o", "-").scheme.features)

    assert "--records items reads those in it" in mil("fit", path).err
    assert features() == ["total"]
    assert features("--records", "items") == ["x"]
    assert features("--records", "meta") == features("--fields", "y") == ["y"]
    assert "it has no 'gone'" in mil("fit", path, "--records", "gone", code=1).err

    path = save("t", compact({"n": 2, "old": RAW, "new": [{"in": r} for r in RAW]}))
    assert "may be in old, new; name one with --records" in mil("fit", path, code=1).err
    assert features("--records", "new.in") == ["x"]
    assert features("--records", ".") == ["n"]


@pytest.mark.parametrize("header", ["x\tmeta\n", ""])
def test_a_table_with_a_column_of_json_stays_a_table(mil, header):
    path = save("t", header + '1.5\t{"a": 1}\n2.5\t{"a": 9}\n')
    (bins,) = mil("fit", path, "-o", "-").scheme.features.values()
    assert (bins.min, bins.max) == (1.5, 2.5)


def test_a_folder_that_pyarrow_partitioned_gives_its_parts_as_columns(mil):
    records = [{**record, "kind": record["kind"].replace("dear", "a/b c")} for record in RECORDS]
    pq.write_to_dataset(pa.Table.from_pylist(records), "logs", partition_cols=["kind"])
    save("logs/_SUCCESS", ""), save("logs/.part.crc", b"\0\1")
    result = mil("fit", "logs", "--label", "kind", "-o", "-")
    assert result.scheme == by_river(records, "kind")
    assert result.scheme.source["files"] == [{"path": "logs", "records": 40}]
    assert "passing over _SUCCESS, .part.crc" in result.err
    mil("apply", tens("price"), "logs", "-o", "out.parquet")
    written = pq.read_table("out.parquet").select(["delta", "kind"]).to_pylist()
    assert sorted(map(tuple, map(dict.values, written))) == sorted(
        (record["delta"], record["kind"]) for record in records
    )


def test_a_folder_is_read_in_the_order_of_its_numbers(mil):
    for part, text in (
        ("partition=10", '{"x": 25}\n'),
        ("partition=2", '{"x": 5}\n{"x": 15, "partition": "own"}\n'),
        ("partition=__HIVE_DEFAULT_PARTITION__", "{}\n"),
        ("_temporary", '{"x": 1}\n'),
    ):
        Path("logs", part).mkdir(parents=True)
        save(f"logs/{part}/t+0.json", text)
    assert list(map(json.loads, mil("apply", tens("x"), "logs").out.splitlines())) == [
        {"x": 7, "partition": "2"},
        {"x": 2, "partition": "own"},
        {"x": 9, "partition": "10"},
        {"partition": None},
    ]
    assert list(mil("fit", "logs", "-o", "-").scheme.features) == ["x"]


def test_a_folder_that_cannot_be_replayed_is_refused(mil):
    Path("logs").mkdir()
    assert "has no files" in mil("fit", "logs", code=1).err
    save("logs/a.csv", text_table())
    Path("logs/again").symlink_to(".")
    assert "a link to one above it" in mil("fit", "logs", code=1).err
    Path("logs/again").unlink()
    Path("logs/metadata").mkdir()
    save("logs/metadata/v1.metadata.json", '{"format-version": 2}')
    assert "an Iceberg table" in mil("fit", "logs", code=1).err
    Path("logs/_delta_log").mkdir()
    assert "a Delta table" in mil("fit", "logs", code=1).err


def test_a_stray_file_in_a_folder_is_named(mil):
    Path("logs").mkdir()
    save("logs/README", "Export\nours\ndaily\n"), save("logs/a.csv", text_table())
    assert "README: its records have nothing to bin" in mil("fit", "logs").err


def test_parquet_whose_footer_counts_no_rows_is_read_whole(mil):
    pq.write_table(pa.table({"x": [5, 15, 25] * 2}), "t.parquet", row_group_size=2)
    data = Path("t.parquet").read_bytes()
    assert data.count(b"\x16\x0c\x19") == 1  # In Thrift: num_rows is 6, and a list follows.
    save("t.parquet", data.replace(b"\x16\x0c\x19", b"\x16\x00\x19"))
    assert pq.read_metadata("t.parquet").num_rows == 0
    assert mil("apply", tens("x"), "t.parquet", "--out-format", "csv").out.split() == [*"x729729"]
