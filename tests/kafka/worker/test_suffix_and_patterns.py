from bisect import bisect_right

import pytest

from stream_mil import SchemeResolver
from stream_mil._kafka.fitting.job import Job
from stream_mil._messages.formats import message_codec
from tests.kafka.pipe import last_error, wait_for_refit
from tests.report.written import written


def test_the_bin_stands_beside_its_value_and_the_resolver_follows(pipe):
    options = ("--suffix", "_bin", "--exclude", "y*", "--warmup", 300, "--refit-every", 300)
    sent = pipe.feed(300)
    with pipe.start(*options) as worker:
        pipe.wait_until_consumed()
        sent += pipe.feed(400, shift=50, y2=1.5, z=2.5)
        wait_for_refit(pipe, worker, beyond=40)
        sent += pipe.feed(50, shift=50)
        pipe.feed(1, x_bin="theirs")
        pipe.wait_until_consumed()
        assert worker.metric("settings_mismatch") == 0
        assert worker.stop() == 0
    assert "numeric field 'z', so" in worker.stderr
    assert "y2" not in worker.stderr
    schemes = {scheme["id"]: scheme for scheme in pipe.schemes()}
    assert {scheme["format"] for scheme in schemes.values()} == {2}
    outputs = sorted(pipe.read(), key=lambda output: output.json()["id"])
    assert len({output.header("mil-scheme") for output in outputs}) >= 2
    with SchemeResolver(pipe.brokers, pipe.output) as resolver:
        for record, output in zip(sent, outputs, strict=True):
            bins, x = schemes[output.header("mil-scheme")]["features"]["x"], record.value["x"]
            code = bins["codes"][bisect_right(bins["cuts"], x)]
            assert output.json() == {**record.value, "x_bin": code}
            low, high = resolver.interval(output, "x_bin", code)
            assert low <= x < high
            assert resolver.interval(output, "x", code) == (low, high)
    assert [letter.header("mil-reason") for letter in pipe.read(".dlq")] == ["key-clash"]
    assert "Verified" in pipe.refit("--verify", next(iter(schemes))).stdout


def test_a_suffix_that_most_records_clash_with_is_refused(pipe):
    pipe.feed(100, x_bin="theirs")
    assert "'x_bin', which is already" in last_error(pipe.drain("--suffix", "_bin", check=False))
    assert "'x_bin', which is already" in last_error(pipe.refit("--suffix", "_bin", check=False))
    assert pipe.schemes() == []


def test_patterns_become_plain_fields_and_an_exclusion_drops_none(pipe):
    def in_force():
        scheme = pipe.schemes()[-1]
        assert scheme["settings"]["fields"] == list(scheme["features"])
        return sorted(scheme["features"])

    def refused(*options):
        return last_error(pipe.refit(*options, check=False), 2)

    pipe.feed(100, t={"a": 1.5, "b": 2.5, "unit": "C"}, u1=3.5, u2=4.5)
    assert "overrules" not in pipe.drain("--fields", "x,t.*", "--exclude", "*.b,u2").stderr
    assert in_force() == ["t.a", "x"]
    assert "also name it in --drop-fields" in refused("--exclude", "t")
    assert "excludes 't.b'" in refused("--fields", "t.b")
    assert "would add 't.a' again" in refused("--fields", "t.*", "--drop-fields", "t.a")
    pipe.refit("--fields", "u*")
    assert in_force() == ["t.a", "u1", "x"]
    pipe.refit("--exclude", "x", "--drop-fields", "x", "--fields", "t.b")
    assert in_force() == ["t.a", "t.b", "u1"]


@pytest.mark.parametrize(
    ("given", "overruled"),
    [
        ({"fields": ("t*", "x")}, []),
        ({"fields": ("t*",)}, ["--fields"]),
        ({"fields": ("*", "z")}, ["--fields"]),
        ({"exclude": ("z*",)}, []),
        ({"exclude": ("t*",)}, ["--exclude"]),
        ({"suffix": "_bin"}, ["--suffix"]),
    ],
)
def test_an_option_is_overruled_only_if_it_would_change_the_output(given, overruled):
    scheme = written({name: {"cuts": [1], "codes": [1, 2]} for name in ("x", "t1", "t2")})
    job = Job(input="in", output="out", codec=message_codec(), given=given)
    assert [text.split()[0] for text in job.differences(scheme)] == overruled
