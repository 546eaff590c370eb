from xml.etree import ElementTree

import pytest

from stream_mil import Feature, Scheme, SchemeError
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
