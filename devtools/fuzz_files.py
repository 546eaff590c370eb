"""Fuzzes the file readers and writers. It needs `pip install atheris`.

    python -m devtools.fuzz_files table -max_total_time=120

A target is a kind of input, and the other arguments are libFuzzer's. Any input must give a result
or one sentence, within the limits of time and memory below. If `fit` reads an input, `apply` must
read as many records. An input that breaks this is saved as crash-*; name it to run it again.
"""

import io
import json
import logging
import sys
import tempfile
import warnings
from contextlib import suppress
from pathlib import Path

import atheris
import fastavro

# Imported first, so that only the code for files is instrumented.
import stream_mil._messages.json.rewriter
import stream_mil._refit.fitter  # noqa: F401
from stream_mil import Scheme
from stream_mil._errors import StreamMILError

with atheris.instrument_imports(include=["stream_mil._files"], enable_loader_override=False):
    from stream_mil._files.applying import BinnedFiles
    from stream_mil._files.fitting import fit_on_files
    from stream_mil._files.input.options import FileOptions
    from stream_mil._files.writing import write_binned

LIMITS = ["-timeout=10", "-rss_limit_mb=1500", "-max_len=2048", "-len_control=0"]
BINS = {"cuts": [2], "codes": [1, 2], "min": 0, "max": 9}
FIXED = Scheme.from_json(json.dumps({"format": 1, "features": {"x": BINS}, "settings": {}}))
# An input's first byte picks among these and the output formats.
OPTIONS = [
    {},
    {"skip_bad": True},
    {"keep_lines": True, "plain_numbers": True},
    {"header": True, "header_lines": 2},
    {"header": False, "footer_lines": 1},
    {"skip_lines": 1, "skip_bad": True},
    {"records": "a.b", "skip_bad": True},
]
FORMATS = ["csv", "jsonl", "json", "arff", "avro"]


def avro_sample() -> bytes:
    node = {"type": "record", "name": "n", "fields": [{"name": "y", "type": ["float", "n"]}]}
    kinds = {
        "x": ["null", "double", "string"],
        "a": ["null", node],
        "l": {"type": "array", "items": "int"},
        "g": {"type": "int", "logicalType": "date"},
    }
    fields = [{"name": name, "type": kind} for name, kind in kinds.items()]
    records = [{"x": x, "a": {"y": x}, "l": [1], "g": 1} for x in (1.5, 3.0)]
    file = io.BytesIO()
    fastavro.writer(file, {"type": "record", "name": "r", "fields": fields}, records)
    return file.getvalue()


SEEDS = {
    "table": [
        b'Title\n\ng,x,y\n,kg,%\na,"1,200.5",5%\nb,(3),7%\nTotal,1197.5,\nSource: us\n',
        b'sep=;\n"x";"g"\n"1";1,5;a\n"2";2,5;b\n',
        b'x,g,y\n-1.25,"a,""b",7\n123456789.5,"c",NA\n3,,8\nAll,,15\n',
        b"# x g\n1 2\n3 4\n",
        "g\tx\r\né\t1\r\n".encode("utf-16"),
    ],
    "json": [
        b'{"x":1,"g":"a"}\n{"x":3.5,"a":{"b":[{"x":2}]}}{"x":null}\n',
        b'hello\n08:00 k\t{"x":1,"g":7}\nk\tnull\n',
        b'{"id":1}|{"x":1.5} a {"x":2}\n{"id":2}|{"x":3}\n{"id":2}|null\n',
        b'{"a":[{"i":"u","b":"t {\\"x\\":1}"},{"b":"{\\"x\\":3}"}]}',
        b'{"log":"{\\"x\\":1}\\n","stream":"stdout"}\n',
        b'{\n "n": 2,\n "a": {"b": [{"x": 1}, {"x": Infinity}]}\n}',
        b'[{"topic":"t","partition":0,"offset":1,"payload":{"x":1}}]',
    ],
    "arff": [b"@relation r\n@attribute x real\n@attribute 'g' {a,b}\n@data\n1,a\n% c\n3,'b'\n"],
    "avro": [avro_sample()],
}


def run(data: bytes, folder: Path) -> None:
    choice, path = data[0] if data else 0, str(folder / "in")
    options = FileOptions(**OPTIONS[choice % len(OPTIONS)])
    Path(path).write_bytes(data[1:])
    scheme, records = FIXED, None
    with suppress(StreamMILError):
        given = {"by": "g"} if choice & 128 else {}
        scheme = fit_on_files([path], options, given, None, None, None, lambda *_: None).scheme
        records = scheme.records
    with suppress(StreamMILError):
        format = FORMATS[choice % len(FORMATS)]
        binned = BinnedFiles(scheme, [path], options, format, lambda *_: None)
        write_binned(binned, str(folder / "out"), lambda *_: None, escape_formulas=True)
        # A tombstone is written, and is not fitted on.
        is_comparable = records is not None and not options.skip_bad and b"null" not in data
        assert not is_comparable or binned.records == records, (binned.records, records)


def main() -> None:
    target, *arguments = sys.argv[1:]
    logging.disable(logging.CRITICAL)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as scratch:
        corpus = Path(scratch, "corpus")
        corpus.mkdir()
        for at, seed in enumerate(SEEDS[target]):
            for choice in (0, 1, 4, 6, 133):
                (corpus / f"{at}-{choice}").write_bytes(bytes([choice]) + seed)
        inputs = [str(corpus)] if all(word.startswith("-") for word in arguments) else []
        atheris.Setup(
            [sys.argv[0], *LIMITS, *arguments, *inputs], lambda data: run(data, Path(scratch))
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main()
