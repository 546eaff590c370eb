import json
from collections import Counter

import numpy as np
import pytest

from stream_mil import Feature, Scheme
from stream_mil._refit.codes import carry_codes, with_carried_codes
from tests.refit.streams import METHODS, bell, codes_of, refitting, teach

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")

OLD = Feature(cuts=(1.0, 2.0), codes=(4, 2, 7), next_code=9)


def written(**feature) -> Scheme:
    return Scheme.from_json(json.dumps({"format": 1, "features": {"x": feature}}))


@pytest.mark.parametrize(
    ("bins", "overlaps", "codes", "changed"),
    [
        pytest.param(2, {(0, 0): 2, (1, 0): 5, (2, 1): 3}, (2, 7), 0.2, id="merged"),
        pytest.param(3, {(0, 0): 1, (0, 1): 6, (1, 2): 3}, (9, 4, 2), 0.1, id="split"),
        pytest.param(2, {(0, 0): 5, (0, 1): 5}, (4, 9), 0.5, id="tie of new bins"),
        pytest.param(1, {(0, 0): 5, (1, 0): 5}, (4,), 0.5, id="tie of old bins"),
        pytest.param(2, {(1, 0): 0, (2, 1): 8}, (9, 7), 0, id="nothing shared"),
    ],
)
def test_the_largest_overlap_takes_the_code(bins, overlaps, codes, changed):
    assert carry_codes(OLD, bins, overlaps) == (codes, pytest.approx(changed))


@pytest.mark.parametrize("method", METHODS)
def test_codes_follow_the_records_and_never_return_once_retired(method):
    rng, step = np.random.default_rng(3), refitting(method)
    values, y = bell(rng)
    old = teach(step, y, x=values)
    used = set(old.features["x"].codes)
    for centre in [1, 3, 0, 20, 0, -1]:
        values, y = bell(rng, centre)
        new = teach(step, y, x=values)
        before, after = old.features["x"], new.features["x"]
        assert new.parent == old.id

        bins = (np.digitize(values, feature.cuts).tolist() for feature in (before, after))
        pairs, carried = Counter(zip(*bins, strict=True)), {}
        while pairs:
            was, now = max(sorted(pairs), key=pairs.get)
            carried[now] = before.codes[was]
            pairs = {(a, b): count for (a, b), count in pairs.items() if a != was and b != now}
        for at, code in enumerate(after.codes):
            assert code == carried[at] if at in carried else code not in used
        assert after.changed == pytest.approx(
            np.mean(codes_of(old, values) != codes_of(new, values))
        )
        old, used = new, used | set(after.codes)


def test_a_scheme_from_elsewhere_takes_the_codes_of_the_bins_it_overlaps():
    parent = written(cuts=[10, 20], codes=[5, 3, 8])
    other = written(cuts=[11, 18, 20], codes=[1, 2, 3, 4], min=0, max=30, counts=[11, 7, 2, 10])
    recoded = with_carried_codes(other, parent, {"x": 12})
    assert recoded.parent == parent.id
    assert recoded.features["x"].codes == (5, 3, 12, 8)
    assert recoded.features["x"].changed == pytest.approx(3 / 30)


def test_the_same_cuts_from_elsewhere_keep_their_codes():
    parent = written(cuts=[10, 20], codes=[5, 3, 8])
    assert with_carried_codes(written(cuts=[10, 20], codes=[1, 2, 3]), parent, {}) == parent


def test_a_child_keeps_its_codes_unless_the_history_has_used_them_since():
    rng, step = np.random.default_rng(0), refitting()
    parent, child = teach(step, x=bell(rng)[0]), teach(step, x=bell(rng, 3)[0])
    assert with_carried_codes(child, parent, {}) == child
    codes = set(with_carried_codes(child, parent, {"x": 500}).features["x"].codes)
    assert min(codes - set(parent.features["x"].codes)) == 500
