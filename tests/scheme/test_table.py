import math
import re
from dataclasses import replace
from itertools import pairwise
from xml.etree import ElementTree

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from stream_mil import BinningWarning, Feature, Scheme, SchemeError, fit
from stream_mil._scheme.shown.bin_texts import bin_texts, cut_texts
from stream_mil._scheme.shown.table import bin_table, summary_table
from stream_mil._settings import Settings

BINS = Feature(cuts=(2.5,), codes=(4, 1), counts=(3000, 1000))


def test_a_scheme_prints_as_a_table():
    features = {"price": BINS, "later": Feature()}
    scheme = Scheme(features=features, settings=Settings(), records=4000, parent="abc")
    assert repr(scheme).splitlines() == [
        f"Scheme {scheme.id}, modified on 4,000 records, after abc",
        "feature  code  bin          values  share",
        "price       4  (-inf, 2.5)   3,000  75.0%  ####################",
        "            1  [2.5, inf)    1,000  25.0%  #######",
        "later       0  no bins yet",
    ]


def test_names_stay_text_in_a_terminal_and_a_notebook():
    scheme = Scheme(features={"<b>\x1b[2J": BINS}, settings=Settings(), parent="<i>\x07")
    assert all(line.isprintable() for line in repr(scheme).split("\n"))
    page = ElementTree.fromstring(scheme._repr_html_())
    first_row = [cell.text for cell in page.find("tbody/tr")]
    assert first_row[:5] == ["<b>\\x1b[2J", "4", "(-inf, 2.5)", "3,000", "75.0%"]
    assert page.find("caption").text.endswith("after <i>\\x07")


def test_a_code_gives_its_interval():
    assert BINS.interval(1) == (2.5, float("inf"))
    with pytest.raises(SchemeError, match=r"code 2; the codes are \[4, 1\]"):
        BINS.interval(2)


@pytest.mark.parametrize(
    ("cuts", "texts"),
    [
        ((10.129642857142857,), ("10.13",)),
        ((1000.1234567, 1000.1244567, 123456.789), ("1000.1235", "1000.1245", "123457")),
        ((0.1 + 0.2, 99.999), ("0.3", "99.999")),
        ((1.0, 1.0000000000000002), ("1", "1.0000000000000002")),
    ],
)
def test_a_cut_has_the_digits_that_tell_it_from_its_neighbours(cuts, texts):
    assert cut_texts(Feature(cuts=cuts, codes=tuple(range(1, len(cuts) + 2)))) == texts


@given(st.sets(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_rounded_cuts_keep_their_order(cuts):
    feature = Feature(cuts=tuple(sorted(cuts)), codes=tuple(range(1, len(cuts) + 2)))
    assert all(a < b for a, b in pairwise(map(float, cut_texts(feature))))


def test_bins_of_whole_numbers_show_the_numbers_that_they_hold():
    X = pd.DataFrame({"n": range(10), "flag": [0, 1] * 5})
    cuts = {"n": {"cuts": [2.5, 2.75, 4, 7.5]}, "flag": {"cuts": [0.5]}}
    features = fit(X, fields=list(X), per_field=cuts).features
    assert bin_texts(features["n"]) == ("2 or less", "[2.5, 2.75)", "3", "4 to 7", "8 or more")
    assert bin_texts(features["flag"]) == ("0", "1")


def test_the_tables_show_the_classes_and_the_missing_values():
    X = pd.DataFrame({"x": [0.5] * 4 + [1.5] * 4 + [None] * 2, "same": 7.5})
    with pytest.warns(BinningWarning):
        two, three = (
            fit(X, list(y), per_field={"x": {"cuts": [1]}}) for y in ("nnnynyyyny", "aaabbbbccc")
        )
    assert repr(two).splitlines()[1:5] == [
        "feature  code  bin          values   share  rate of y     WoE",
        "x           1  (-inf, 1)         4   40.0%      25.0%   1.099  ####################",
        "            2  [1, inf)          4   40.0%      75.0%  -1.099  ####################",
        "               missing           2   20.0%      50.0%   0.000  ##########",
    ]
    assert "a 75%, b 25%" in repr(three)
    head, x, same = summary_table(two).text().splitlines()[1:]
    assert head.split() == ["feature", "bins", "missing", "IV", "warning"]
    assert x.split() == ["x", "2", "20.0%", f"{0.8 * math.log(3):.3f}"]
    assert "was always 7.5" in same


def test_hundreds_of_groups_stay_short_and_any_one_can_be_shown():
    features = {("x", f"g{n}"): replace(BINS, counts=(n, 1)) for n in range(300)}
    scheme = Scheme(features=features, settings=Settings(by="kind"))
    for text in (repr(scheme), summary_table(scheme).text()):
        assert len(text.splitlines()) < 25
        assert "x[g299]" in text
        assert "largest of 300 groups" in text
    assert re.findall(r"x\[.*?\]", bin_table(scheme, "g7").text()) == ["x[g7]"]
    assert scheme.to_frame()["group"].nunique() == 300
    with pytest.raises(SchemeError, match=r"no bins for the group 'h'.*290 more"):
        bin_table(scheme, "h")
