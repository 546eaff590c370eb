"""The worker's transform on Avro or Protobuf in Quix Streams, with its serializers as they come."""

import base64
import json
import sys
from bisect import bisect_right
from pathlib import Path

from google.protobuf import descriptor_pool, message_factory
from quixstreams import Application
from quixstreams.models import SchemaRegistryClientConfig
from quixstreams.models.serializers.avro import AvroDeserializer, AvroSerializer
from quixstreams.models.serializers.protobuf import ProtobufDeserializer, ProtobufSerializer

brokers, input, output, scheme_file, count, url, form, raw, binned = sys.argv[1:]
scheme = json.loads(Path(scheme_file).read_text())
features = [(name, bins["cuts"], bins["codes"]) for name, bins in scheme["features"].items()]
header = [("mil-scheme", scheme["id"].encode())]
registry = {"schema_registry_client_config": SchemaRegistryClientConfig(url=url)}


def message_class(text):
    file = descriptor_pool.DescriptorPool().AddSerializedFile(base64.b64decode(text))
    return message_factory.GetMessageClass(file.message_types_by_name["Reading"])


def discretize(record):
    for name, cuts, codes in features:
        record[name] = codes[bisect_right(cuts, record.get(name, 0))]


if form == "Avro":
    reader, writer = AvroDeserializer(**registry), AvroSerializer(json.loads(binned), **registry)
else:
    reader = ProtobufDeserializer(message_class(raw), **registry)
    writer = ProtobufSerializer(message_class(binned), **registry)

app = Application(
    broker_address=brokers,
    consumer_group=output,
    auto_offset_reset="earliest",
    commit_interval=5,
    consumer_extra_config={"fetch.queue.backoff.ms": 5},
    producer_extra_config={"linger.ms": 100},
    use_changelog_topics=False,
    loglevel="WARNING",
)
frame = app.dataframe(app.topic(input, value_deserializer=reader)).update(discretize)
frame.set_headers(lambda *_: header).to_topic(app.topic(output, value_serializer=writer))
app.run(count=int(count), collect=False)
