"""Topics as real producers write them, through the installed worker and a real broker."""

import json
import random

from devtools.topics import Record
from stream_mil import SchemeResolver
from tests.kafka.pipe import Pipe, last_error, scheme_file
from tests.messages.json.test_connect import BARE, DELETE, TYPED, UPDATE, sink  # noqa: F401

QUANTILES = "--method", "quantile", "--n-bins", 3


def replayed(messages):
    return list(map(Record, messages.values, messages.keys)) * 6


def test_a_sink_reads_the_labels_of_a_debezium_topic(brokers, sink):  # noqa: F811
    pipe = Pipe(brokers, partitions=1)
    pipe.send(replayed(TYPED))
    log = pipe.drain(*QUANTILES, "--encode", "label").stderr
    outputs = pipe.read()[: len(TYPED)]
    assert [output.key for output in outputs] == TYPED.keys
    assert (outputs[-1].value, pipe.read(".dlq")) == (None, [])
    assert "payload.after.parcel (a key column)" in log
    assert "The scheme" not in log

    was, update, delete = (
        read["value"]
        for read in sink([TYPED.values[UPDATE], outputs[UPDATE].value, outputs[DELETE].value])
    )
    assert update["source"] == was["source"]
    assert delete["after"] is None
    for name in ("parcel", "kind", "fragile", "shipped", "packed", "scanned"):
        assert update["after"][name] == was["after"][name]
    with SchemeResolver(brokers, pipe.output) as resolver:
        for name, number in {"weight": 85.07, "price": 46.70, "ratio": 0.3611}.items():
            assert update["before"][name] == update["after"][name]
            for side in ("before", "after"):
                path, (_, label) = f"payload.{side}.{name}", update[side][name]
                low, high = resolver.interval(outputs[UPDATE].headers, path, label)
                assert low <= number < high


def test_a_scheme_with_separate_bins_is_warned_of_and_a_refit_mends_it(brokers, tmp_path):
    pipe = Pipe(brokers, partitions=1)
    cuts = {"after.weight": 50, "before.weight": 90, "source.lsn": 0}
    features = {path: {"cuts": [cut], "codes": [1, 2]} for path, cut in cuts.items()}
    pipe.send(replayed(BARE))
    log = pipe.drain("--scheme", scheme_file(tmp_path, {"format": 1, "features": features})).stderr
    assert "separate bins for 'after.weight'" in log
    assert "'source.lsn', which is Debezium's own" in log

    pipe.refit("--drop-fields", "source.lsn", "--fields", "before.weight", *QUANTILES)
    pipe.send(replayed(BARE)[UPDATE : UPDATE + 1])
    pipe.drain()
    outputs = pipe.read()
    old, new = outputs[UPDATE].json(), outputs[-1].json()
    assert (old["before"]["weight"], old["after"]["weight"], old["source"]["lsn"]) == (1, 2, 2)
    assert new["before"]["weight"] == new["after"]["weight"] != 85.07
    assert new["source"] == json.loads(BARE.values[UPDATE])["source"]


def test_each_kind_of_reading_gets_its_bins_and_settings_pass_through(brokers):
    pipe, draw = Pipe(brokers, partitions=1), random.Random(0)
    usual = {"temp": 21.3, "pressure": 101_325, "volt": 3.3}
    readings = [
        {"sensor": k, "value": v * draw.uniform(0.9, 1.1)} for k, v in [*usual.items()] * 60
    ]
    setting = {"sensor": "setting", "value": "dark"}
    pipe.send([record for reading in readings for record in (reading, setting)][1:])
    pipe.drain("--by", "sensor", *QUANTILES)
    found = {}
    for output in pipe.read():
        found.setdefault(output.json()["sensor"], set()).add(output.json()["value"])
    assert found == {**{kind: {1, 2, 3} for kind in usual}, "setting": {"dark"}}
    assert pipe.read(".dlq") == []


def test_the_json_before_a_change_of_format_is_written_and_every_start_stops_there(brokers):
    pipe = Pipe(brokers, partitions=1)
    pipe.send([*pipe.records(300), *[b"\0\0\0\0\x07\x02\x04"] * 100])
    for _ in range(2):
        error = last_error(pipe.drain(check=False))
        assert "partition 0, offset 300" in error
        assert "--registry" in error
        assert (len(pipe.read()), pipe.read(".dlq")) == (300, [])


def test_a_topic_of_arrays_stops_the_warm_up_with_its_shape(brokers):
    pipe = Pipe(brokers, partitions=1)
    pipe.send([b'[{"x": 1}, {"x": 2}]'] * 50)
    with pipe.start() as worker:
        assert worker.wait(60) == 1
    assert "each hold a JSON array" in worker.stderr.splitlines()[-1]
