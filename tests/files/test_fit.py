import gzip
import json
import random
from pathlib import Path

import pytest

from stream_mil import MILDiscretizer, Scheme
from stream_mil._cli.options.files import fit_files
from tests.files.samples import RECORDS, by_river, json_lines, save, text_table

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil._errors.BinningWarning")


def as_csv(records):
    cells = ("" if cell is None else str(cell) for record in records for cell in record.values())
    rows = zip(*[cells] * len(records[0]), strict=True)
    return "".join(f"{','.join(row)}\n" for row in [records[0], *rows])


def drawn(count, seed, shift=0.0):
    draw = random.Random(seed)
    return [
        {
            "x": draw.gauss(shift + at % 3, 1),
            "y": None if draw.random() < 0.1 else draw.randrange(50),
            "class": at % 3,
        }
        for at in range(count)
    ]


def test_it_prints_the_bins_and_says_what_it_left(mil):
    rows = (f"{at},{1_700_000_000 + at},{at % 7}.5,00{at % 9},n{at},{at % 2}\n" for at in range(30))
    path = save("t.csv", "id,time,x,zone,note,Class\n" + "".join(rows))
    out, err = mil("fit", path, "--label", "class", "-o", "s.json", "--table")
    scheme = Scheme.load("s.json")
    assert out == f"{scheme!r}\n"
    assert (list(scheme.features), scheme.label) == (["x"], "Class")
    assert scheme.source == {
        "files": [{"path": "t.csv", "records": 30}],
        "left_out": {
            "id": "an id",
            "time": "a timestamp",
            "zone": "an id",
            "note": "not numeric",
            "Class": "the label",
        },
    }
    for left in (
        "id (an id)",
        "time (a timestamp)",
        "zone (an id)",
        "note (not",
        "Class (the label)",
    ):
        assert left in err


@pytest.mark.parametrize(
    "settings",
    [{}, {"method": "optimal"}, {"method": "quantile", "trim": 0.01}, {"missing": "random"}],
    ids=str,
)
def test_long_files_of_mixed_formats_give_the_id_of_the_river_step(mil, settings):
    records = drawn(12_000, seed=1)
    paths = [
        save("a.csv", as_csv(records[:9000])),
        save("b.jsonl.gz", gzip.compress(json_lines(records[9000:]).encode(), 1)),
    ]
    options = [f"--{name}={value}" for name, value in settings.items()]
    scheme = mil("fit", *paths, "--label", "class", *options, "-o", "-").scheme
    expected = by_river(records, "class", **settings)
    assert scheme == expected
    assert scheme.features["y"].class_counts == expected.features["y"].class_counts


def test_a_parent_gives_its_codes_settings_and_label_as_in_the_river_step(mil):
    old, new = drawn(300, seed=1), drawn(300, seed=2, shift=2)
    mil("fit", save("old.csv", as_csv(old)), "--label", "class", "--c", 4, "-o", "s.json")
    parent = Scheme.load("s.json")
    mil("fit", save("new.csv", as_csv(new)), "--parent", "s.json", "-o", "s.json")
    scheme = Scheme.load("s.json")

    step = MILDiscretizer.from_scheme(parent, refit_every=300, window=300, refit_threshold=0)
    for record in new:
        step.learn_one({"x": record["x"], "y": record["y"]}, record["class"])
    assert scheme == step.scheme != by_river(new, "class", c=4)
    assert (scheme.parent, scheme.label, scheme.settings.c) == (parent.id, "class", 4)


def test_codes_that_were_once_used_are_not_given_again(mil):
    parent = by_river([{"x": 1.0}])
    options = {"delimiter": ",", "other": 1}
    path = Path(save("t.csv", "x,y\n1,a\n1,a\n9,a\n9,a\n"))
    scheme = fit_files([path], options, {"c": 1, "method": "mil"}, None, parent, {"x": 50})
    assert scheme.features["x"].codes == (1, 50)
    assert options == {"other": 1}


@pytest.mark.parametrize("write", [as_csv, json_lines])
def test_a_field_whose_values_start_late_is_binned(mil, write):
    records = [{"x": at % 10, "late": at % 7 if at > 24_000 else None} for at in range(25_000)]
    scheme = mil("fit", save("t", write(records)), "-o", "-").scheme
    assert sum(scheme.features["late"].counts) == 999
    assert scheme.features["late"].missing == 24_001


def test_nested_fields_and_connect_payloads_get_dotted_names(mil):
    records = [{"schema": {"version": 1}, "payload": {"at": {"x": x}}} for x in (1.5, 4)]
    scheme = mil("fit", save("t.jsonl", json_lines(records)), "-o", "-").scheme
    assert {name: bins.max for name, bins in scheme.features.items()} == {"payload.at.x": 4}


def test_one_class_has_one_name_however_its_number_is_written(mil):
    path = save("t.csv", "x,y\n1,1\n2,1.0\n3, 1\n4,none\n5,?\n6,\n")
    counts = mil("fit", path, "--label", "y", "-o", "-").scheme.features["x"].class_counts
    assert {name: sum(bins) for name, bins in counts.items()} == {"1": 3, "none": 1}


def test_classes_that_look_alike_stay_apart_with_a_warning(mil):
    result = mil("fit", save("t.csv", "x,y\n1,yes\n2,Yes.\n3,no\n"), "--label", "y", "-o", "-")
    assert len(result.scheme.features["x"].class_counts) == 3
    assert "'Yes.' and 'yes' count as two classes" in result.err


def test_it_says_why_a_column_with_numbers_is_left(mil):
    err = mil("fit", save("t.csv", "x,y,date\n1,2,45000\n2,low,45001\n3,4,45003\n")).err
    assert "y (numbers and text such as 'low'), date (a date)" in err


@pytest.mark.parametrize("content", [text_table(), json_lines(RECORDS)], ids=["csv", "json"])
@pytest.mark.parametrize("option", ["--label", "--fields"])
def test_an_unknown_name_lists_the_columns(mil, content, option):
    err = mil("fit", save("t", content), option, "cost", code=2).err
    assert f"no field 'cost'; give {option} one of café, price, delta, kind." in err


def test_a_name_that_fits_two_columns_is_not_guessed(mil):
    path = save("t.csv", "x,class,CLASS\n1,a,b\n2,c,d\n")
    assert "one of x, class, CLASS" in mil("fit", path, "--label", "Class", code=2).err
    assert mil("fit", path, "--label", "CLASS", "-o", "-").scheme.label == "CLASS"


def test_fields_override_the_picking(mil):
    path = save("t.jsonl", json_lines([{"ID": 1, "q": "2.5", "x": 1}, {"ID": 5, "q": "4", "x": 2}]))
    features = mil("fit", path, "--fields", "id,q", "-o", "-").scheme.features
    assert {name: bins.max for name, bins in features.items()} == {"ID": 5, "q": 4}


def test_an_empty_file_among_others_is_reported(mil):
    result = mil("fit", save("a.log", ""), save("b.log", json.dumps({"x": 1})), "-o", "-")
    assert result.scheme.records == 1
    assert "a.log: it is empty" in result.err


def test_a_field_with_cuts_of_its_own_is_binned_though_it_looks_like_a_flag(mil):
    path = save("t.csv", "flag,x\n0,1.5\n1,2.5\n")
    assert mil("fit", path, "--cuts", "flag=0.5", "-o", "-").scheme.features["flag"].cuts == (0.5,)


def test_an_audit_table_is_not_taken_for_change_events(mil):
    path = save("t.csv", "op,source,before.n,after.n,cost\nu,web,1,2,1.5\nu,app,2,5,2.5\n")
    assert list(mil("fit", path, "-o", "-").scheme.features) == ["before.n", "after.n", "cost"]
