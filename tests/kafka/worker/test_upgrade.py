"""Today's worker beside the worker of the first release."""

import pytest

from devtools.processes import wait_until
from devtools.released import released_program
from devtools.topics import Record, produce
from tests.kafka.pipe import scheme_file, wait_for_refit

OPTIONS = ("--label", "label", "--warmup", 300, "--refit-every", 300)


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    return released_program(tmp_path_factory.mktemp("released"))


def test_it_takes_over_a_group_that_the_released_worker_began(pipe, released):
    pipe.feed(600)
    with pipe.start(*OPTIONS, program=released) as old:
        first = pipe.wait_for_schemes(1)[0]
        pipe.wait_until_consumed()
        with pipe.start(*OPTIONS) as new:

            def both_work():
                pipe.feed(20)
                return new.metric("records_in_total")

            wait_until(both_work, "the new worker's first batch")
            assert old.metric("records_in_total") >= 600
            pipe.feed(2000)  # The old worker stops with these in flight.
            assert old.stop() == 0
            wait_until(lambda: new.metric("fitter"), "the new worker to become the fitter")
            pipe.feed(600, shift=50)
            wait_for_refit(pipe, new, beyond=40)
            pipe.feed(50, shift=50)
            pipe.wait_until_consumed()
            assert new.stop() == 0
    verdict = pipe.verify()
    assert first["id"] in verdict.schemes_used
    assert len(verdict.schemes_used) >= 2
    assert {scheme["format"] for scheme in verdict.chain} == {1}
    assert "Verified" in pipe.refit("--verify", first["id"]).stdout


def test_the_released_worker_keeps_its_scheme_when_format_2_appears(pipe, released, tmp_path):
    pipe.feed(100)
    with pipe.start("--scheme", scheme_file(tmp_path), program=released) as old:
        pipe.wait_until_consumed()
        assert "from suffix=None to suffix=_bin" in pipe.refit("--suffix", "_bin").stderr
        old.wait_for_log("upgrade stream-mil")
        pipe.feed(100)
        pipe.wait_until_consumed()
        assert old.stop() == 0
    first, second = pipe.schemes()
    assert (first["format"], second["format"]) == (1, 2)
    assert pipe.verify().schemes_used == {first["id"]: 200}


def test_a_worker_keeps_its_scheme_when_a_newer_format_appears(pipe, tmp_path):
    with pipe.start("--scheme", scheme_file(tmp_path)) as worker:
        [first] = pipe.wait_for_schemes(1)
        newer = {**first, "format": 3, "entry": {**first["entry"], "follows": 0}}
        produce(pipe.brokers, f"{pipe.output}.schemes", [Record(newer)])
        worker.wait_for_log(f"Keeping scheme {first['id']}")
        assert "upgrade stream-mil" in worker.stderr
        pipe.feed(50)
        pipe.wait_until_consumed()
        assert worker.stop() == 0
    assert pipe.verify().schemes_used == {first["id"]: 50}
