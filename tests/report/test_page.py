"""The report, as Chromium shows it."""

import re
from collections import Counter
from dataclasses import replace

import pytest
from playwright.sync_api import expect
from river import datasets

from devtools.processes import run
from stream_mil import Feature, MILDiscretizer
from stream_mil._report.history import Step
from stream_mil._report.page import report_html
from tests.kafka.history.history import History, saved
from tests.report.written import written

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")

FIRST = written({"calm": [1], "x": [10, 20], "dropped": [0]}, notes={"reason": "first fit"})
SECOND = written(
    {"calm": [1], "x": {"cuts": [10, 30], "codes": [1, 2, 4], "psi": 0.5, "changed": 0.25}},
    notes={"parent": FIRST.id, "reason": "drift in x (PSI 0.50)"},
)


def report_of(folder, *schemes):
    files = [saved(scheme, folder / f"{at}.json") for at, scheme in enumerate(schemes)]
    run("report", *files, cwd=folder, check=True)
    return folder / "report.html"


def fitted(records, **settings):
    step = MILDiscretizer(warmup=len(records), **settings)
    for x, y in records:
        step.learn_one(x, y)
    return step.scheme


def cells(page, rows):
    return page.locator(rows).evaluate_all(
        "rows => rows.map(r => [...r.cells].map(c => c.textContent))"
    )


def numbers(page, path, pattern):
    return [float(found) for found in re.findall(pattern, page.locator(path).get_attribute("d"))]


def choose(page, name):
    page.locator("#features").get_by_title(name, exact=True).click()


def sticks_out(page):
    """What a reader would have to scroll sideways for."""
    return page.locator("html, .scroll").evaluate_all(
        "all => all.filter(e => e.scrollWidth > e.clientWidth).map(e => e.parentNode.id ?? 'page')"
    )


def test_each_bin_shows_the_share_and_class_mix_of_the_records_in_it(visit, tmp_path):
    records = list(datasets.ImageSegments())
    scheme = fitted(records, method="optimal")
    page = visit(report_of(tmp_path, scheme))
    choose(page, "hue-mean")
    rows = cells(page, "#bins tbody tr")
    assert len(rows) == len(scheme.features["hue-mean"].codes) > 3
    exact = page.locator("#bins td.interval").evaluate_all("all => all.map(cell => cell.title)")
    mixes = page.locator(".mix").all()
    for (_, _, values, share, *_), interval, mix in zip(rows, exact, mixes, strict=True):
        low, high = map(float, interval[1:-1].replace("∞", "inf").split(", "))
        labels = Counter(y for x, y in records if low <= x["hue-mean"] < high)
        held = labels.total()
        assert (values, share) == (f"{held:,}", f"{held / len(records):.1%}")
        shown = dict(re.findall(r"(\w+): ([\d.]+)%", mix.get_attribute("aria-label")))
        shares = {label: 100 * count / held for label, count in labels.items()}
        assert {label: float(text) for label, text in shown.items()} == pytest.approx(
            shares, abs=0.051
        )


def test_cuts_and_bars_are_drawn_to_scale(visit, tmp_path):
    bins = {"cuts": [25, 75], "codes": [1, 2, 3], "min": 0, "max": 100, "cts": [8, 2, 4, 1]}
    page = visit(report_of(tmp_path, written({"x": bins})))
    left, right = numbers(page, "#bins .axis >> nth=0", r"[MH]([\d.]+)")
    cuts = numbers(page, "#bins .cuts", r"M([\d.]+)")
    assert [100 * (cut - left) / (right - left) for cut in cuts] == pytest.approx([25, 75])
    heights = numbers(page, "#bins .cells", r"v([\d.]+)")
    assert [height / heights[-1] for height in heights] == pytest.approx([8, 2, 4, 1])


def test_features_can_be_filtered_and_warnings_put_first(visit, tmp_path):
    records = [({"Raw.a": n % 5, "b": n % 3, "raw.stuck": 7}, None) for n in range(60)]
    page = visit(report_of(tmp_path, fitted(records)))
    expect(page.locator("#found")).to_have_text("3 features, 1 warning")
    page.get_by_label("Order of features").select_option("warning")
    page.get_by_label("Filter features").fill("RAW")
    expect(page.locator("#features b")).to_have_text(["raw.stuck", "Raw.a"])
    choose(page, "raw.stuck")
    expect(page.locator("#bins .warning")).to_contain_text("'raw.stuck' was always 7")


def test_a_topics_history_shows_how_the_cuts_moved_and_why(visit, brokers, tmp_path):
    history = History(brokers).add(FIRST, SECOND)
    history.schemes("rollback", FIRST.id)
    run("report", *history.where, "-o", tmp_path / "page.html", check=True)
    page = visit(tmp_path / "page.html", address="feature=x")
    expect(page.locator("#scheme")).to_contain_text(f"{FIRST.id}in forcepinned")
    rollback, refit, fit = cells(page, "#history tbody tr")
    assert fit == ["1", FIRST.id, "0", "2026-03-01 00:00:00", "fit", "", "first fit"]
    assert refit[4:] == ["refit", "2 features", "drift in x (PSI 0.50)"]
    assert rollback[4:] == ["rollbackpinned", "2 features", "back to an earlier scheme"]

    # The cuts 10 and 20, then 10 and 30, then 10 and 20 again
    ten, twenty, *later = numbers(page, "#moves .cuts", r" ([\d.]+)h")
    assert twenty < ten
    assert later == pytest.approx([ten, ten + 2 * (twenty - ten), ten, twenty])
    page.locator("#moves .target").nth(1).click()
    expect(page.locator("#bins p")).to_contain_text(
        "PSI 0.50 · 25.0% of values changed code · retired code 3"
    )
    assert cells(page, "#bins tbody tr") == [
        ["1", "(-∞, 10)"],
        ["2", "[10, 30)"],
        ["new4", "[30, ∞)"],
    ]


def test_it_opens_on_what_drifted_and_the_address_keeps_the_choice(visit, tmp_path):
    page = visit(report_of(tmp_path, FIRST, SECOND))
    expect(page.locator("#bins h2")).to_have_text("x")
    choose(page, "dropped")
    expect(page.locator("#bins")).to_contain_text("leaves it as it is")
    page.get_by_label("Earlier scheme").press("Enter")
    page.reload()
    expect(page.locator("#scheme")).to_contain_text("first fit")
    assert cells(page, "#bins tbody tr") == [["1", "(-∞, 0)"], ["2", "[0, ∞)"]]


def test_drift_is_not_shown_against_a_scheme_that_is_not_the_parent(visit, tmp_path):
    page = visit(report_of(tmp_path, written({"x": [10, 25]}), SECOND), address="feature=x")
    expect(page.locator("#bins p")).to_have_text("3 bins · retired code 3")


def test_users_text_stays_text(visit, tmp_path):
    names = [
        "<script>",
        "</script><script>alert(1)</script>",
        "<!--",
        "<img src=x onerror=alert(1)>",
    ]
    names += ['a"; drop table t; --', "=1+1", "$script", "__proto__", "a&b=#c%"]
    scheme = fitted([(dict.fromkeys(names, n % 7), names[n % 4]) for n in range(56)], method="mil")
    scheme = replace(scheme, reason=names[1], label=names[3], parent=names[3])
    file = saved(scheme, tmp_path / f"{names[3]}.json")
    run("report", file, file, cwd=tmp_path, check=True)
    page = visit(tmp_path / "report.html")
    expect(page.locator("#features b")).to_have_text(names)
    assert page.title() == f"{file.name} · stream-mil"
    assert set(page.locator("#bins .key").all_text_contents()) == set(names[:4])
    assert cells(page, "#history tbody tr")[0][2:] == [file.name, "0 features", names[1]]
    choose(page, names[-1])
    page.reload()
    expect(page.locator("#bins h2")).to_have_text(names[-1])
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)


def test_extreme_values_and_long_names_are_drawn_within_a_phones_width(visit, tmp_path):
    columns = {
        "constant": [7, 7],
        "huge": [-1e308, 1e308],
        "adjacent": [1.0, 1.0000000000000002],
        "tiny": [0, 5e-324],
        "missing": [None, None],
        "long" * 80: [-0.123456789012345, 0.98765432109876],
    }
    records = [({k: v[n % 2] for k, v in columns.items()}, f"class {n % 11}") for n in range(44)]
    scheme = fitted(records, fields=list(columns))
    bare = written({name: [] for name in columns})
    page = visit(report_of(tmp_path, bare, scheme), width=360)
    expect(page.locator("#bins .key").last).to_have_text("other classes")
    for name in columns:
        choose(page, name)
        assert len(cells(page, "#bins tbody tr")) == len(scheme.features[name].codes)
        assert not re.search("NaN|Infinity|undefined|null", page.locator("main").inner_html())
        assert sticks_out(page) == []


def test_a_scheme_with_no_features_says_so(visit, tmp_path):
    page = visit(report_of(tmp_path, written({}), written({})))
    expect(page.locator("#bins h2")).to_have_text("No features")


def test_200_features_and_500_schemes_make_a_small_page_that_still_answers(visit, tmp_path):
    def bins(shift):
        cuts = tuple(shift + cut for cut in range(1, 10))
        return Feature(cuts, tuple(range(1, 11)), shift, shift + 10, (25,) * 40, (100,) * 10)

    features, steps = {f"f{n}": bins(0) for n in range(200)}, []
    for at in range(500):
        features |= {f"f{(10 * at + n) % 200}": bins(at) for n in range(10)}
        steps.append(Step(replace(FIRST, features=features), str(at), "refit"))
    report = tmp_path / "report.html"
    report.write_text(report_html(steps, "wide"), encoding="utf-8")
    assert report.stat().st_size < 4_000_000  # The schemes themselves are over 30 MB.

    page = visit(report)
    assert page.evaluate("document.querySelectorAll('*').length") < 10_000
    expect(page.locator("#features [aria-current=true]")).to_be_in_viewport()
    page.locator("#step").select_option("250")
    choose(page, "f105")
    expect(page.locator("#bins tbody tr").first).to_contain_text("(-∞, 251)")
    expect(page.locator("#history [aria-current] .link")).to_have_text(steps[250].scheme.id)


def test_a_suffix_is_shown_as_text(visit, tmp_path):
    page = visit(report_of(tmp_path, written({"x": [1]}, suffix="<b>_bin")))
    expect(page.locator("#scheme")).to_contain_text("Suffix<b>_bin")


def test_it_says_in_words_what_was_fitted_and_rounds_the_cuts(visit, tmp_path):
    counted = {"counts": [30, 10], "class_counts": {"bad": [3, 7], "good": [27, 3]}}
    price = {"cuts": [10.129642857142857], "codes": [1, 2], "min": 0, "max": 20, **counted}
    age = {"cuts": [17.5, 65], "codes": [1, 2, 3], "whole": True, "target_means": [1 / 3, None, 9]}
    source = {"files": [{"path": "loans.csv"}], "left_out": {"id": "an id", "paid": "the label"}}
    scheme = written({"price": price, "age": age}, notes={"source": source, "label": "paid"})
    page = visit(report_of(tmp_path, scheme))
    facts = ["Sourceloans.csv", "Classesgood 75%, bad 25%", "OutputThe bin's code"]
    for fact in [*facts, "Missing valuesStay missing", "Left outid (an id)"]:
        expect(page.locator("#scheme")).to_contain_text(fact)
    # ln((3 / 10) / (27 / 30)) and ln((7 / 10) / (3 / 30))
    rows = [(row[1], row[5]) for row in cells(page, "#bins tbody tr")]
    assert rows == [("(-∞, 10.13)", "-1.099"), ("[10.13, ∞)", "1.946")]
    choose(page, "age")
    expected = [["1", "17 or less", "0.3333"], ["2", "18 to 64", ""], ["3", "65 or more", "9"]]
    assert cells(page, "#bins tbody tr") == expected


def test_missing_values_have_a_row_and_count_in_the_shares(visit, tmp_path):
    counted = {"counts": [20, 10], "class_counts": {"0": [18, 6], "1": [2, 4]}, "missing": 10}
    bins = {"cuts": [5], "codes": [1, 2], "missing_class_counts": {"0": 6, "1": 4}, **counted}
    page = visit(report_of(tmp_path, written({"x": bins}, missing="bin")))
    # ln((18 / 30) / (2 / 10)) and ln((6 / 30) / (4 / 10))
    assert [(row[1], row[3], row[5]) for row in cells(page, "#bins tbody tr")] == [
        ("(-∞, 5)", "50.0%", "1.099"),
        ("[5, ∞)", "25.0%", "-0.693"),
        ("missing", "25.0%", "-0.693"),
    ]
    expect(page.locator("#bins p")).to_contain_text("negative where the class 1 is more likely")


def test_it_says_which_kind_of_drift_caused_a_refit(visit, tmp_path):
    bins = {"cuts": [10, 15, 20], "codes": [1, 2, 4, 3], "drift": "labels", "psi": 0}
    page = visit(report_of(tmp_path, FIRST, written({"x": bins}, notes={"parent": FIRST.id})))
    expect(page.locator("#bins p")).to_contain_text("its relation to the label changed")
    expect(page.locator("#features [aria-current=true]")).to_contain_text("label drift")


def test_hundreds_of_groups_can_be_narrowed_to_one(visit, tmp_path):
    groups = ["<img src=x onerror=alert(1)>", None, *(f"s{at}" for at in range(300))]
    records = [({"g": g, "x": n, "y": n % 3}, None) for g in groups for n in range(5)]
    step = MILDiscretizer(by="g", warmup=5, method="quantile")
    for x, y in records:
        step.learn_one(x, y)
    page = visit(report_of(tmp_path, step.scheme))
    expect(page.locator("#found")).to_have_text("604 features")
    page.get_by_label("Group", exact=True).select_option(label=groups[0])
    expect(page.locator("#features b")).to_have_text([f"{field}[{groups[0]}]" for field in "xy"])
    expect(page.locator("#bins h2")).to_have_text(f"x[{groups[0]}]")
    run("report", "0.json", "--only-group", "", cwd=tmp_path, check=True)
    expect(visit(tmp_path / "report.html").locator("#features b")).to_have_text(["x[]", "y[]"])
