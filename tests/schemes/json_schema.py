"""Run `python -m tests.schemes.json_schema` to write docs/scheme.schema.json from the reader."""

import json
from pathlib import Path

from pydantic.json_schema import GenerateJsonSchema

from stream_mil._scheme.document import SchemeDocument

PUBLISHED = Path(__file__).parents[2] / "docs" / "scheme.schema.json"


class _WithoutFieldTitles(GenerateJsonSchema):
    def field_title_should_be_set(self, schema) -> bool:
        return False


def json_schema() -> dict:
    schema = SchemeDocument.model_json_schema(schema_generator=_WithoutFieldTitles)
    return {"$schema": GenerateJsonSchema.schema_dialect, **schema, "title": "stream-mil scheme"}


if __name__ == "__main__":
    PUBLISHED.write_text(json.dumps(json_schema(), indent=2) + "\n")
