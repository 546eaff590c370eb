"""No name, argument, option, header or metric of a release goes away, or comes by accident."""

from pathlib import Path

from devtools import topics
from tests.released import surface, topic

FIRST, LATEST = (Path(__file__).with_name(name) for name in ("328a4c2", "format-2"))


def listed(samples, name):
    return set((samples / name).read_text().splitlines())


def test_the_names_arguments_options_and_headers_are_the_listed_ones():
    found = set(surface.offline_surface())
    assert listed(FIRST, "surface.txt") - found == set()
    assert found == listed(LATEST, "surface.txt")


def test_every_released_metric_is_still_served(brokers):
    input = topics.unique_name()
    page = topic.run_through_a_refit(brokers, input, f"{input}-binned")
    released = listed(FIRST, "metrics.txt") | listed(LATEST, "metrics.txt")
    assert released - set(surface.metrics(page)) == set()
