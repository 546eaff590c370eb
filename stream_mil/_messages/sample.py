"""The former name of `field_sample`, until the Kafka layer has switched."""

from stream_mil._messages.field_sample import Sample as Sample
