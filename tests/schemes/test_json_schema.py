import json

import pytest
from jsonschema import Draft202012Validator
from river import datasets

from stream_mil import MILDiscretizer, Scheme, SchemeError
from tests.schemes.json_schema import PUBLISHED, json_schema


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(PUBLISHED.read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_the_published_schema_is_that_of_the_reader(validator):
    assert validator.schema == json_schema(), "run: python -m tests.schemes.json_schema"


@pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")
def test_a_refitted_scheme_conforms_with_the_keys_of_an_entry(validator):
    step = MILDiscretizer(warmup=100, refit_every=100, refit_threshold=0, missing_values=[-1])
    for x, y in datasets.ImageSegments().take(200):
        step.learn_one(x, y)
    assert step.scheme.parent
    validator.validate({**json.loads(step.scheme.to_json()), "entry": {"kind": "refit"}})


@pytest.mark.parametrize(
    "document",
    [
        {"format": 2, "features": {}},
        {"format": 1},
        {"format": 1, "features": {"x": {"cuts": ["1"], "codes": [1, 2]}}},
        {"format": 1, "features": {"x": {"cuts": [1], "codes": [0, 1]}}},
        {"format": 1, "features": {}, "settings": {"encode": "binary"}},
    ],
)
def test_the_schema_and_the_reader_refuse_alike(validator, document):
    assert not validator.is_valid(document)
    with pytest.raises(SchemeError):
        Scheme.from_json(json.dumps(document))
