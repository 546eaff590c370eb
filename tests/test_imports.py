"""What importing the package costs and offers."""

import subprocess
import sys

import pytest

import stream_mil

WORKER_AND_COMMAND = {"confluent_kafka", "click", "rich", "stream_mil._cli", "stream_mil._kafka"}


@pytest.mark.parametrize(
    ("code", "also_unwanted"),
    [
        ("import stream_mil", {"numpy", "pydantic", "river"}),
        ("from stream_mil import fit", {"river"}),
        ("from stream_mil import Scheme", {"river", "narwhals"}),
        (
            "import stream_mil; stream_mil.MILDiscretizer(warmup=1).learn_one({})",
            {"pandas", "polars", "sklearn"},
        ),
    ],
)
def test_an_import_loads_only_what_it_needs(code, also_unwanted):
    program = f"{code}; import sys; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", program], text=True).split())
    assert "stream_mil" in loaded
    assert not loaded & (WORKER_AND_COMMAND | also_unwanted)


def test_the_public_names_exist_and_no_others():
    assert [getattr(stream_mil, name).__name__ for name in dir(stream_mil)] == stream_mil.__all__
    with pytest.raises(AttributeError, match="no attribute 'Binner'"):
        stream_mil.Binner  # noqa: B018
