"""Store what a release writes: `python -m tests.released.write_samples FOLDER`, run by it."""

import gzip
import json
import pickle
import sys
import warnings
from pathlib import Path

from river import naive_bayes

from devtools import topics
from devtools.local_kafka import LocalKafka
from stream_mil import BinningWarning, MILDiscretizer
from tests.released import surface, topic
from tests.released.records import PROBES, format_2_settings, going_on, learn


def write_schemes(folder):
    outputs = {}
    (folder / "schemes").mkdir(parents=True)
    for name, settings in format_2_settings().items():
        scheme = learn(MILDiscretizer(**settings), 0, 500).scheme
        scheme.save(folder / "schemes" / f"{name}.json")
        outputs[name] = [scheme.transform_one(probe) for probe in PROBES]
    write_table(folder / "scheme-outputs.json", outputs)


def write_pickles(folder):
    refits = {"method": "auto", "warmup": 200, "refit_every": 250, "missing_values": [-999]}
    refitted = learn(MILDiscretizer(**refits, suffix="_bin"), 0, 900)
    stuck = learn(MILDiscretizer(**refits | {"method": "modified"}, c=5), 0, 300)
    for _ in range(520):
        stuck.learn_one({"x": 1.5, "u": 0.25}, "a")
    pipeline = MILDiscretizer(**refits) | naive_bayes.CategoricalNB()
    models = {
        "warming-up": (learn(MILDiscretizer(**refits), 0, 120), 120),
        "refitted": (refitted, 900),
        "holding": (stuck, 300),
        "from-scheme": (MILDiscretizer.from_scheme(refitted.scheme, refit_every=400), 900),
        "pipeline": (learn(pipeline, 0, 700), 700),
        "groups-warming-up": (learn(MILDiscretizer(**refits, by="shop"), 0, 399), 399),
        "groups-refitted": (learn(MILDiscretizer(**refits, by="shop"), 0, 1000), 1000),
    }
    (folder / "pickles").mkdir()
    (folder / "pickles" / "scheme.pickle").write_bytes(pickle.dumps(refitted.scheme))
    refitted.scheme.save(folder / "pickles" / "scheme.json")
    futures = {}
    for name, (model, learned) in models.items():
        (folder / "pickles" / f"{name}.pickle").write_bytes(pickle.dumps(model))
        futures[name] = {"learned": learned, "then": going_on(model, learned)}
    write_table(folder / "pickle-futures.json", futures)


def write_topic_and_surface(folder):
    with LocalKafka() as kafka:
        page = topic.run_through_a_refit(kafka.brokers, topic.INPUT, "binned")
        topic.refit_one_shop(kafka.brokers, "shops-binned")
        entries = topics.read_topic(kafka.brokers, "shops-binned.schemes")
    lines = b"".join(b"%b\t%b\n" % (entry.key, entry.value) for entry in entries)
    (folder / "schemes-topic.tsv.gz").write_bytes(gzip.compress(lines, mtime=0))
    (folder / "surface.txt").write_text("\n".join([*surface.offline_surface(), ""]))
    (folder / "metrics.txt").write_text("\n".join([*surface.metrics(page), ""]))


def write_table(path, rows):
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(row)}" for name, row in rows.items())
    path.write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", BinningWarning)
    for write in (write_schemes, write_pickles, write_topic_and_surface):
        write(Path(sys.argv[1]))
