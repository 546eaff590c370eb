"""Entries that hold only the features that changed."""

import json
import random
import weakref
from dataclasses import replace

import pytest

from stream_mil import Feature, Scheme
from stream_mil._kafka.history.entries import History, entry_key, entry_value
from stream_mil._settings import Settings


def bins(rng, first_code=1, refitted=True):
    cuts = tuple(sorted(rng.random() for _ in range(40)))
    codes = tuple(range(first_code, first_code + 41))
    return Feature(cuts, codes, refitted=refitted, changed=None if refitted else 0.0)


def write(history, messages, scheme, kind="refit"):
    after = history.current
    follows = after.offset if after else None
    value = entry_value(kind, scheme, after, follows=follows, pinned=None, positions={})
    messages.append((entry_key(scheme.id, value), value))
    assert history.add(len(messages) - 1, *messages[-1]) is None


def opened(messages, start=0, keyed=True):
    history = History(start)
    for offset, (key, value) in list(enumerate(messages))[start:]:
        history.add(offset, key if keyed else None, value)
    return history


@pytest.fixture(scope="module")
def written():
    """Refits of one group each, now and then a new one, and a rollback."""
    rng, history, messages = random.Random(0), History(), []
    features = {("v", f"g{n:03}"): bins(rng) for n in range(0, 140, 2)}
    schemes = [Scheme(features=features, settings=Settings(by="tag"))]
    for turn in range(1, 80):
        features = {
            name: replace(old, refitted=False, changed=0.0) for name, old in features.items()
        }
        features["v", f"g{rng.randrange(140):03}"] = bins(rng, first_code=50 * turn)
        features = dict(sorted(features.items()))
        schemes.append(replace(schemes[0], features=features, reason=f"turn {turn}"))
    schemes.append(schemes[3])
    for scheme in schemes:
        write(history, messages, scheme)
    return schemes, messages


def wholes(messages):
    return [at for at, (_, value) in enumerate(messages) if "features" in json.loads(value)]


@pytest.mark.parametrize("keyed", [True, False])
def test_every_scheme_and_its_unused_codes_read_back_exactly(written, keyed):
    schemes, messages = written
    next_codes = {}
    for entry, scheme in zip(opened(messages, keyed=keyed).entries, schemes, strict=True):
        assert json.loads(entry.scheme.to_json()) == json.loads(scheme.to_json())
        assert list(entry.scheme.features) == list(scheme.features)
        heading = entry.stored.heading()
        assert (heading.id, heading.reason) == (scheme.id, scheme.reason)
        for name, feature in scheme.features.items():
            next_codes[str(name)] = max(next_codes.get(str(name), 0), max(feature.codes) + 1)
        assert entry.next_codes == next_codes


def test_a_worker_lets_go_of_the_schemes_that_it_has_served(written):
    history, served = History(keep=2), []
    for offset, message in enumerate(written[1][:20]):
        history.add(offset, *message)
        served.append(weakref.ref(history.current.scheme))
    assert [at for at, scheme in enumerate(served) if scheme()] == [0, 18, 19]


def test_the_history_grows_with_what_changed(written):
    schemes, messages = written
    assert 2 <= len(wholes(messages)) <= 4
    assert sum(len(value) for _, value in messages) < 7 * len(schemes[-2].to_json())


def test_deleting_the_start_never_puts_half_a_scheme_in_force(written):
    schemes, messages = written
    second = wholes(messages)[1]
    assert [entry.id for entry in opened(messages, 5).entries] == [s.id for s in schemes[second:]]
    messages = messages[:second]
    history = opened(messages, 5)
    assert history.current is None
    write(history, messages, schemes[second - 1], "restore")
    write(history, messages, schemes[second])
    assert [entry.scheme for entry in opened(messages, 5).entries] == schemes[second - 1 :][:2]


def test_edited_changes_are_foreign(written):
    _, messages = written
    document = json.loads(messages[1][1])
    next(iter(document["changes"]["features"].values()))["codes"][0] = 9999
    history = opened(messages[:1])
    assert "but it gives" in history.add(1, messages[1][0], json.dumps(document).encode())
    assert history.current.offset == 0


def test_a_small_scheme_and_one_that_drops_a_feature_are_written_whole(written):
    large = written[0][0]
    fewer = replace(large, features=dict(list(large.features.items())[1:]))
    small = replace(large, features=dict(list(large.features.items())[:3]))
    history, messages = History(), []
    for scheme in (large, fewer, small, small):
        write(history, messages, scheme)
    assert wholes(messages) == [0, 1, 2, 3]
