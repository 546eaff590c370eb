"""32-bit floats, numeric targets, weights of evidence and extending refits."""

import json
import math
import random

import numpy as np
import pandas as pd
import pytest

import stream_mil
from stream_mil import Scheme
from tests.files.samples import save, tens
from tests.files.test_avro import avro, record
from tests.files.test_groups import cells, write

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil._errors.BinningWarning")


@pytest.mark.parametrize("marker", [-999.9, -99999999])
@pytest.mark.parametrize("format", ["parquet", "avro"])
def test_32_bit_floats_meet_the_cuts_at_their_own_precision(mil, format, marker):
    frame = pd.DataFrame({"x": np.float32([0.1, 0.7, 0.7, 1.3, marker, 0.4, 0.9])})
    path = f"t.{format}"
    if format == "avro":
        avro(path, record("r", x="float"), frame.to_dict("records"))
    else:
        frame.to_parquet(path)
    scheme = mil("fit", path, "--missing-values", marker, "-o", "-").scheme
    assert scheme == stream_mil.fit(frame, missing_values=[marker])
    assert (scheme.features["x"].min, scheme.features["x"].missing) == (0.1, 1)

    bins = {"cuts": [0.7], "codes": [1, 2], "min": 0, "max": 2}
    save("s.json", json.dumps({"format": 1, "features": {"x": bins}, "settings": {}}))
    assert mil("apply", "s.json", path, "--out-format", "csv").out.split() == [*"x1222112"]


@pytest.mark.parametrize("format", ["csv", "jsonl", "parquet"])
def test_a_numeric_target_gives_the_scheme_of_a_frame(mil, format):
    draw = random.Random(1)
    xs = [round(draw.uniform(0, 10), 3) for _ in range(600)]
    records = [{"x": x, "y": round(10 * (x > 4) + draw.gauss(0, 1), 4)} for x in xs]
    path = write(f"t.{format}", records)
    scheme = mil("fit", path, "--label", "y", "--method", "optimal", "-o", "-").scheme
    frame = pd.DataFrame(records)
    assert scheme == stream_mil.fit(frame[["x"]], frame["y"], method="optimal")
    means = scheme.features["x"].target_means
    assert (round(means[0]), round(means[-1])) == (0, 10)


def test_weights_of_evidence_reach_every_format(mil):
    path = save("t.csv", "x,y\n" + "1,0\n" * 30 + "1,1\n" * 10 + "9,0\n" * 10 + "9,1\n" * 30)
    assert "needs labels" in mil("fit", path, "--encode", "woe", code=2).err
    header, line = mil("fit", path, "--label", "y", "--encode", "woe", "-o", "s.json").out.split(
        "\n"
    )[-3:-1]
    assert header.split()[1:4] == ["bins", "missing", "IV"]
    assert line.split()[:3] == ["x", "2", "0.0%"]
    low, high = (Scheme.load("s.json").transform_one({"x": x})["x"] for x in (1, 9))
    assert abs(low) == abs(high) == pytest.approx(math.log(3), abs=0.05)
    for out in ("csv", "jsonl", "xlsx", "parquet", "avro", "arff"):
        mil("apply", "s.json", path, "-o", f"out.{out}")
        assert list(map(float, cells(f"out.{out}", "x"))) == [low] * 40 + [high] * 40


def test_an_extending_refit_keeps_the_parents_cuts(mil):
    path = save("t.csv", "x,k\n" + "".join(f"{at % 30 + 25}.5,a\n" for at in range(300)))
    options = ["--parent", tens("x", method="quantile"), "--refit-mode", "extend"]
    bins = mil("fit", path, *options, "-o", "-").scheme.features["x"]
    assert (bins.cuts[:2], bins.codes[:2]) == ((10, 20), (7, 2))
    assert len(bins.cuts) > 2
