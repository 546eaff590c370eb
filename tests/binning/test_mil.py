import random

import pytest

from stream_mil._binning.mil import mil_edges, modified_edges
from tests.binning.paper import MERGES, discretize, modified_mil, original_mil
from tests.transformer.feeding import fitted_on

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")

EVERY_EDGE = [1, 2, 3, 4, 5]
CASES = {
    "equal cells": ([6, 6, 6, 6, 6, 6], 3, EVERY_EDGE, []),
    "on the threshold": ([2, 10, 2, 10, 2, 10], 3, EVERY_EDGE, EVERY_EDGE),
    "rising threshold": ([1, 2, 2, 19, 4, 8], 3, [4, 5], [4, 5]),
    "larger k": ([1, 2, 2, 19, 4, 8], 4, [2, 3, 4, 5], [2, 3, 4, 5]),
    "thin last bin": ([30, 5, 0, 0, 0, 1], 3, [1, 2], [1, 2]),
    "ratios of 0.75 and 1.25": ([12, 16, 40, 32, 10, 30], 3, EVERY_EDGE, [2, 4, 5]),
    "ratios just beyond": ([11, 16, 41, 32, 10, 30], 3, EVERY_EDGE, EVERY_EDGE),
    "like cells after thin ones": ([1, 10, 10, 10, 2, 3], 3, [2, 3, 4, 5], [2, 4, 5]),
    "one cell": ([5], 3, [], []),
}


@pytest.mark.parametrize(("counts", "k", "original", "modified"), CASES.values(), ids=CASES)
def test_small_merges(counts, k, original, modified):
    assert mil_edges(counts, k) == original_mil(counts, k) == original
    assert modified_edges(counts, k) == modified_mil(counts, k) == modified


def test_merges_agree_with_the_papers_pseudo_code():
    rng = random.Random(1)
    for _ in range(1500):
        most, k = rng.choice([2, 6, 30, 10**18]), rng.randint(1, 6)
        counts = [rng.randint(0, most) * (rng.random() < 0.8) for _ in range(rng.randint(1, 30))]
        assert mil_edges(counts, k) == original_mil(counts, k), (counts, k)
        assert modified_edges(counts, k) == modified_mil(counts, k), (counts, k)


@pytest.mark.parametrize("method", MERGES)
def test_a_whole_fit_agrees_with_the_paper_in_exact_arithmetic(method):
    rng = random.Random(2)
    for _ in range(40):
        draw = rng.choice([rng.gauss, rng.lognormvariate, rng.uniform])
        places, classes = rng.randint(1, 3), rng.randint(1, 4)
        c, k = rng.randint(1, 20), rng.randint(2, 4)
        values = [round(draw(0, 1), places) for _ in range(rng.choice([20, 240, 1500]))]
        labels = [row % classes for row in range(len(values))]
        feature = fitted_on(values, labels, method=method, c=c, k=k).scheme.features["x"]
        cts, cuts = discretize(values, method, c * max(2, classes), k)
        assert (list(feature.cts), list(feature.cuts)) == (cts, cuts)
        assert feature.codes == tuple(range(1, len(cuts) + 2))


@pytest.mark.parametrize(("method", "code_of_017"), [("mil", 3), ("modified", 2)])
def test_the_papers_appendix(method, code_of_017):
    # 240 values from 0.1 to 0.9, whose first cells hold 1, 5, 4, 5 and 20
    values = [0.1, 0.12, *[0.131] * 4, *[0.15] * 4, *[0.17] * 5, *[0.18] * 20, *[0.5] * 204, 0.9]
    step = fitted_on(values, method=method)
    feature = step.scheme.features["x"]
    assert (len(feature.cts), sum(feature.cts), feature.cts[:5]) == (40, 240, (1, 5, 4, 5, 20))
    assert feature.cuts[0] == 0.14
    codes = [step.transform_one({"x": x})["x"] for x in (0.1, 0.12, 0.131, 0.15, 0.17, 0.18)]
    # The appendix puts 0.18 in the lower bin, against the paper's own [low, high).
    assert codes == [1, 1, 1, 2, code_of_017, code_of_017 + 1]
