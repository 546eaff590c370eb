"""Fits on the batches of several groups, against fits on each group alone."""

import numpy as np
import pytest

from stream_mil import FitError
from stream_mil._refit import grouped
from stream_mil._refit.batch import Batch, Labels
from stream_mil._refit.fitter import SchemeFitter
from stream_mil._scheme.groups import Groups
from stream_mil._settings import Settings

pytestmark = pytest.mark.filterwarnings("ignore::stream_mil.BinningWarning")


def batch_of(sizes, shifts=(), seed=0, text=()):
    rng = np.random.default_rng(seed)
    tags = rng.permutation([group for group, size in sizes.items() for _ in range(size)])
    labels = rng.integers(2, size=len(tags))
    x = rng.normal(labels) + [dict(shifts).get(tag, 0) for tag in tags]
    is_text = np.isin(tags, list(text)) & (rng.random(len(tags)) < 0.8)
    columns = {"x": np.where(is_text, np.nan, x)}
    return Batch(
        columns, Labels.of(labels.tolist()), frozenset(), Groups.of(tags.tolist()), {"x": is_text}
    )


def pieces(batch):
    return lambda: [batch.rows(at, at + 97) for at in range(0, len(batch), 97)]


def alone(batch, group):
    return pieces(batch.take(batch.groups.positions == batch.groups.names.index(group)))


def bins(scheme, name):
    return scheme.features[name].cuts, scheme.features[name].codes


@pytest.mark.parametrize("method", ["modified", "optimal", "quantile"])
@pytest.mark.parametrize("in_memory", [10**6, 500])
def test_each_group_is_fitted_and_refitted_as_if_alone(method, in_memory, monkeypatch):
    monkeypatch.setattr(grouped, "_VALUES_IN_MEMORY", in_memory)
    first = batch_of({"a": 900, "b": 400, "c": 300})
    later = batch_of({"a": 500, "b": 500, "d": 200}, {"a": 3}, seed=1)
    fitter = SchemeFitter(Settings(method=method, by="tag"))
    before = fitter.fit_all(pieces(first)).scheme
    after = fitter.fit_drifted(pieces(later), 1200).scheme
    for group in "ab":
        one = SchemeFitter(Settings(method=method))
        assert bins(one.fit_all(alone(first, group)).scheme, "x") == bins(before, ("x", group))
        one.fit_drifted(alone(later, group), 500)
        assert bins(one.scheme, "x") == bins(after, ("x", group))
    refitted = [name for name, feature in after.features.items() if feature.refitted]
    assert refitted == [("x", "a"), ("x", "d")]
    assert bins(after, ("x", "c")) == bins(before, ("x", "c"))
    assert (after.parent, after.reason[:13]) == (before.id, "a: drift in x")
    assert (
        SchemeFitter(after.settings, before).fit_all(pieces(later), only=refitted).scheme == after
    )


def test_a_new_group_needs_enough_values_and_text_passes_through_for_good():
    fitter = SchemeFitter(Settings(by="tag", fields=("x",)), least_values=30)
    first = fitter.fit_all(
        pieces(batch_of({"a": 99, "rare": 29, "words": 99}, text=["words"]))
    ).scheme
    assert (list(first.features), first.unbinned) == ([("x", "a")], {("x", "words")})
    later = fitter.fit_drifted(pieces(batch_of({"rare": 30, "words": 99})), 129).scheme
    assert (list(later.features), later.unbinned) == ([("x", "a"), ("x", "rare")], first.unbinned)


def test_codes_that_only_the_history_remembers_are_not_used_again():
    fitter = SchemeFitter(Settings(by="tag"))
    scheme = fitter.fit_all(pieces(batch_of({"a": 99, "b": 99})), {"x[b]": 50}).scheme
    assert [scheme.features["x", group].codes[0] for group in "ab"] == [1, 50]


def test_too_many_groups_refuse_a_first_fit_and_are_left_out_of_a_later_one(monkeypatch):
    monkeypatch.setattr(grouped, "MAX_GROUPS", 3)
    many = batch_of({"a": 50, "b": 40, "c": 60, "d": 70})
    fitter = SchemeFitter(Settings(by="tag"))
    with pytest.raises(FitError, match="'tag' has more than 3 values"):
        fitter.fit_all(pieces(many))
    fitter.fit_all(pieces(batch_of({"a": 50})))
    result = fitter.fit_drifted(pieces(many), 220)
    assert [group for _, group in result.scheme.features] == ["a", "c", "d"]
    assert result.over_the_limit == 40


def test_too_few_values_neither_replace_bins_nor_mark_a_field_as_text():
    fitter = SchemeFitter(Settings(by="tag", missing_values=(-9,)), least_values=30)
    before = fitter.fit_all(pieces(batch_of({"a": 100, "b": 100}))).scheme
    later = batch_of({"a": 100, "b": 5, "c": 5, "d": 50}, {"a": 3, "b": 3}, seed=1, text="c")
    later.columns["x"][later.groups.positions == later.groups.names.index("d")] = -9
    after = fitter.fit_all(pieces(later)).scheme
    assert bins(after, ("x", "a")) != bins(before, ("x", "a"))
    assert bins(after, ("x", "b")) == bins(before, ("x", "b"))
    assert (after.features.keys(), after.unbinned) == (before.features.keys(), frozenset())


def test_a_named_field_without_values_waits_for_enough_and_changes_no_id():
    settings = Settings(by="tag", fields=("x", "y"))
    before = SchemeFitter(settings).fit_all(pieces(batch_of({"a": 100, "b": 100}))).scheme
    later = batch_of({"a": 100, "b": 100}, seed=1)
    later.columns["y"] = np.where(np.arange(200) < 10, 1.0, np.nan)
    fitter = SchemeFitter(settings, before, least_values=30)
    assert fitter.fit_drifted(pieces(later), 200).scheme == before
    assert not before.features["y", "a"].codes


def test_a_fit_that_fails_in_one_group_changes_none(monkeypatch):
    fitter = SchemeFitter(Settings(by="tag"))
    before = fitter.fit_all(pieces(batch_of({"a": 300, "b": 200}))).scheme
    drifted = pieces(batch_of({"a": 300, "b": 200}, {"a": 5}, seed=1))
    replay = grouped._SortedRecords.replay
    with monkeypatch.context() as patch:
        patch.setattr(
            grouped._SortedRecords, "replay", lambda *a: replay(*a) if a[1] == "a" else 1 / 0
        )
        with pytest.raises(ZeroDivisionError):
            fitter.fit_drifted(drifted, 500)
    after = fitter.fit_drifted(drifted, 500).scheme
    assert (after.parent, after.features["x", "a"].refitted) == (before.id, True)


def test_a_renewed_baseline_and_the_kind_of_drift_are_those_of_their_group():
    def batch(swapped, seed):
        made = batch_of({"a": 1000, "b": 1000}, seed=seed)
        is_a = made.groups.positions == made.groups.names.index("a")
        labels = (made.columns["x"] > 0.5) ^ (is_a & swapped)
        return pieces(Batch(made.columns, Labels.of(labels.tolist()), groups=made.groups))

    fitter = SchemeFitter(Settings(method="auto", by="tag", encode="index"))
    before = fitter.fit_all(batch(False, 0)).scheme
    result = fitter.fit_drifted(batch(True, 0), 2000)
    assert (result.scheme, result.renewed) == (before, {("x", "a")})
    assert result.drift == {("x", "a"): "labels"}
    restarted = SchemeFitter(result.scheme.settings, result.scheme)
    assert not restarted.fit_drifted(batch(True, 1), 2000).drift


def test_batches_of_32_bit_floats_keep_their_markers_when_they_are_joined():
    columns = {"x": np.float32([0.7, -99999999, 1.3])}
    batch = Batch(columns, Labels.of([None] * 3), groups=Groups.of(["a"] * 3))
    fitter = SchemeFitter(Settings(by="g", missing_values=[-99999999]))

    fitter.fit_all(lambda: [batch, batch])

    feature = fitter.scheme.features["x", "a"]
    assert (feature.min, feature.max, feature.missing) == (0.7, 1.3, 2)
