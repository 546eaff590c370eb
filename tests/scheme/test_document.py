"""The JSON form, the id, and the schema that the docs publish."""

import copy
import hashlib
import json
import pickle
import struct
from dataclasses import FrozenInstanceError, replace
from pathlib import Path

import jsonschema
import numpy as np
import pytest

from stream_mil import Feature, MILDiscretizer, Scheme, SchemeError
from stream_mil._scheme.stored.document import json_schema
from stream_mil._settings import Settings
from tests.transformer.feeding import ENCODINGS, THREE_BINS, drifting, taught

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")

SCHEMA = Path(__file__).parents[2] / "docs" / "scheme.schema.json"
STORED = Path(__file__).with_name("format-1.json")
BINS = Feature(cuts=(2.0, 4.0), codes=(7, 2, 5), min=0.0, max=10.0)


def id_of(feature=BINS, name="x", **settings):
    return Scheme(features={name: feature}, settings=Settings(**settings)).id


def documented_id(document):
    """The recipe of docs/scheme-format.md, from the JSON alone."""

    def bits(numbers):
        return struct.pack(f">{len(numbers)}d", *numbers).hex()

    settings = document["settings"]
    encode, draws = settings["encode"], settings["missing"] == "random"
    markers = bits(settings["missing_values"] or [])
    lines = []
    for key, feature in document["features"].items():
        name = json.dumps(feature.get("name", key), separators=(",", ":"))
        codes = feature["codes"]
        codes = codes if encode in ("code", "onehot") else range(1, len(codes) + 1)
        ranged = (draws or encode == "midpoint") and feature["min"] is not None
        ends = bits([feature["min"], feature["max"]]) if ranged else ""
        lines.append((name, bits(feature["cuts"]), ",".join(map(str, codes)), ends))
    head = f"{encode} {settings['missing']} {settings['seed'] if draws else 0} {markers}"
    text = "\n".join([head, *map(" ".join, sorted(lines))])
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def test_a_stored_file_of_format_1_keeps_its_id_output_and_content():
    """Users have such files. If this fails, mend the code and leave the file as it is."""
    scheme, document = Scheme.load(STORED), json.loads(STORED.read_text())
    assert scheme.id == documented_id(document) == "e149ceaead35"
    record = {"prix €": 3, ("a", 1): 8.5, "later": 1, "other": 1}
    assert scheme.transform_one(record) == {"prix €": 2, ("a", 1): 2, "later": 0, "other": 1}
    drawn = [scheme.transform_one({"prix €": -9999, "n": n, "s": "é"})["prix €"] for n in range(12)]
    assert drawn == [3, 3, 1, 2, 1, 2, 1, 3, 1, 1, 2, 2]
    written = json.loads(scheme.to_json())
    assert {key: written[key] for key in document} == document


def test_the_published_schema_is_that_of_the_code():
    assert json.loads(SCHEMA.read_text()) == json.loads(json_schema()), "See docs/scheme-format.md"
    jsonschema.Draft202012Validator.check_schema(json.loads(json_schema()))


@pytest.mark.parametrize("encode", ENCODINGS)
@pytest.mark.parametrize("more", [{}, {"missing": "random", "seed": 3, "missing_values": [9, 1]}])
def test_real_output_fits_the_schema_and_reads_back_whole(encode, more):
    names = ["moves", "stays", "gappy", "never", 3]
    step = MILDiscretizer(warmup=60, refit_every=60, encode=encode, fields=names, **more)
    scheme = replace(taught(step, drifting(240)).scheme, label="y", source={"files": ["a.csv"]})
    assert scheme.parent
    document, schema = json.loads(scheme.to_json()), json.loads(SCHEMA.read_text())
    jsonschema.Draft202012Validator(schema).validate(document)
    assert document.keys() == schema["properties"].keys() - {"unbinned"}
    for feature in document["features"].values():
        assert feature.keys() <= schema["$defs"]["FeatureDocument"]["properties"].keys()
    assert document["id"] == documented_id(document)
    for twin in (
        Scheme.from_json(scheme.to_json()),
        pickle.loads(pickle.dumps(scheme)),
        copy.deepcopy(scheme),
    ):
        assert (twin.features, twin.settings) == (scheme.features, scheme.settings)
        assert twin.to_json() == scheme.to_json()
        assert {twin, scheme} == {scheme}


def test_the_id_follows_whatever_decides_the_output():
    ids = [
        *(id_of(encode=encode) for encode in ENCODINGS),
        id_of(name="y"),
        id_of(name=3),
        id_of(name="3"),
        id_of(replace(BINS, cuts=(2.0, np.nextafter(4, 5)))),
        id_of(replace(BINS, codes=(2, 7, 5))),
        id_of(replace(BINS, max=11.0), encode="midpoint"),
        id_of(replace(BINS, max=11.0), missing="random"),
        id_of(missing="bin"),
        id_of(missing="random"),
        id_of(missing="random", seed=1),
        id_of(missing_values=[1]),
    ]
    assert len(set(ids)) == len(ids)


def test_the_id_follows_nothing_else():
    assert id_of() == id_of(replace(BINS, max=11.0, counts=(1, 2, 3), next_code=99))
    assert id_of() == id_of(method="mil", seed=5, warmup=3, missing_values=[])
    assert id_of(encode="index") == id_of(replace(BINS, codes=(1, 2, 3)), encode="index")
    assert id_of(missing_values=[1, -0.0]) == id_of(missing_values=[0, 1, 1])


def test_names_that_are_not_text_survive_the_json_form():
    names = [3, "3", "3'", 2.5, None, ("a", (1, 2)), np.int64(8), "\ud800"]
    stream = [(dict.fromkeys(names, value), None) for value in THREE_BINS]
    scheme = taught(MILDiscretizer(c=2, warmup=8, fields=names), stream).scheme
    loaded = Scheme.from_json(scheme.to_json())
    assert loaded.settings.fields == tuple(names)
    assert loaded.transform_one(dict.fromkeys(names, 9)) == dict.fromkeys(names, 3)
    with pytest.raises(SchemeError, match="b'x' has no JSON form"):
        Scheme(features={b"x": BINS}, settings=Settings()).to_json()


def with_feature(**parts):
    return {"format": 1, "features": {"x": {"cuts": [1, 2], "codes": [1, 2, 3]} | parts}}


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "not JSON"),
        (b"\xff{", "not JSON"),
        pytest.param(b"[" * 100_000, "not JSON", id="deep"),
        ([], 'no "format"'),
        ({"format": True}, 'no "format"'),
        ({"format": 3}, "format 3 .* upgrade"),
        (with_feature() | {"settings": {"suffix": "_bin"}}, 'need "format": 2'),
        ({"format": 1}, "'features' is wrong"),
        (with_feature() | {"id": "0" * 12}, "its id is '000000000000' but"),
        (with_feature() | {"settings": {"encode": "hex"}}, "'settings.encode' is wrong"),
        (with_feature() | {"settings": {"encode": "midpoint"}}, "'x' needs a min and max"),
        (with_feature(cuts=[2, 2]), "feature 'x', cuts must be .* ascending"),
        (with_feature(cuts=[1, float("inf")]), "'features.x.cuts.1' is wrong"),
        (with_feature(cuts=[1, "2"]), "'features.x.cuts.1' is wrong"),
        (with_feature(codes=[1, 2]), "one more code than cuts"),
        (with_feature(codes=[1, 2, 2]), "used once"),
        (with_feature(codes=[0, 1, 2]), "'features.x.codes.0' is wrong"),
        (with_feature(counts=[1]), "one count per bin"),
        (with_feature(min=0), "come together"),
        (with_feature(min=0, max=1.5), "cuts between them"),
        (with_feature(baseline={"edges": [1], "counts": [1]}), "a count per group"),
        (with_feature(name={}), "feature 'x', unhashable"),
        (
            {"format": 1, "features": {key: {"cuts": [], "codes": [], "name": 1} for key in "ab"}},
            'the same "name"',
        ),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, content, cause):
    path = tmp_path / "bad.json"
    path.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    with pytest.raises(SchemeError, match=f"bad.json cannot be read as a scheme: .*{cause}"):
        Scheme.load(path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_unknown_keys_and_an_editors_encoding_do_no_harm(encoding):
    document = with_feature(note="mine") | {"note": 1, "settings": {"note": 2}}
    scheme = Scheme.from_json(json.dumps(document).encode(encoding))
    assert scheme == Scheme.from_json(json.dumps(with_feature()))
    assert scheme.settings.fields == ("x",)


def test_a_scheme_is_frozen():
    scheme = Scheme.load(STORED)
    with pytest.raises(FrozenInstanceError):
        scheme.parent = "other"
    with pytest.raises(FrozenInstanceError):
        scheme.features["later"].cuts = (1.0,)
    with pytest.raises(TypeError):
        scheme.features["later"] = BINS


def test_an_entry_of_changes_is_refused_with_the_way_to_read_it():
    with pytest.raises(SchemeError, match=r"only the changes .* use SchemeResolver"):
        Scheme.from_json('{"format": 2, "id": "563bbb600be7", "changes": {}, "entry": {}}')
