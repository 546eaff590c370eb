"""No name, argument, option, header or metric of a release goes away."""

from pathlib import Path

from devtools import topics
from tests.released import surface, topic

SAMPLES = Path(__file__).with_name("328a4c2")


def test_every_released_name_argument_option_and_header_is_still_there():
    released = (SAMPLES / "surface.txt").read_text().splitlines()
    assert set(released) - set(surface.offline_surface()) == set()


def test_every_released_metric_is_still_served(brokers):
    input = topics.unique_name()
    page = topic.run_through_a_refit(brokers, input, f"{input}-binned")
    released = (SAMPLES / "metrics.txt").read_text().splitlines()
    assert set(released) - set(surface.metrics(page)) == set()
