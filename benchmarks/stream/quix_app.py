"""The worker's transform in Quix Streams. It runs in an environment of its own."""

import json
import sys
from bisect import bisect_right
from pathlib import Path

from quixstreams import Application

brokers, input, output, group, delivery, scheme_file, count = sys.argv[1:]
scheme = json.loads(Path(scheme_file).read_text())
features = [(name, bins["cuts"], bins["codes"]) for name, bins in scheme["features"].items()]
header = [("mil-scheme", scheme["id"].encode())]


def discretize(record):
    for name, cuts, codes in features:
        if (value := record.get(name)) is not None:
            record[name] = codes[bisect_right(cuts, value)]


app = Application(
    broker_address=brokers,
    consumer_group=group,
    auto_offset_reset="earliest",
    processing_guarantee=delivery,
    commit_interval=5,
    consumer_extra_config={"fetch.queue.backoff.ms": 5},
    producer_extra_config={"linger.ms": 100},
    use_changelog_topics=False,
    loglevel="WARNING",
)
frame = app.dataframe(app.topic(input)).update(discretize)
frame.set_headers(lambda *_: header).to_topic(app.topic(output))
app.run(count=int(count), collect=False)  # It commits on stopping, so no interval is waited out.
