"""Classifiers on bins. A table of bins holds small whole numbers, a column per feature."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import CategoricalNB


def held_out_accuracies(
    train: np.ndarray, train_labels: np.ndarray, test: np.ndarray, test_labels: np.ndarray
) -> tuple[float, float]:
    """Percent right for naive Bayes and for one-hot logistic regression, both untuned."""
    widths = np.maximum(train.max(axis=0), test.max(axis=0)) + 1
    bayes = CategoricalNB(min_categories=widths).fit(train, train_labels)
    logistic = LogisticRegression(max_iter=1000).fit(_one_hot(train, widths), train_labels)
    return (
        100 * np.mean(bayes.predict(test) == test_labels),
        100 * np.mean(logistic.predict(_one_hot(test, widths)) == test_labels),
    )


def prequential_bayes(
    bins: np.ndarray, labels: np.ndarray, delay: int = 0, asked: np.ndarray | None = None
) -> np.ndarray:
    """What river's `CategoricalNB` predicts for each record, if it learns each `delay` later.

    `asked` are the bins that it predicts from, where a refit has come between. The counts so far
    are running sums, so a whole stream takes a few array operations.
    """
    size, is_class = len(labels), np.eye(labels.max() + 1, dtype=np.int32)[labels]
    learned = np.maximum(0, np.arange(size) - delay)
    class_counts = _running(is_class)[learned]
    with np.errstate(divide="ignore"):
        scores = np.log(class_counts)
    for column, wanted in zip(bins.T, (bins if asked is None else asked).T, strict=True):
        order = np.argsort(column, kind="stable")
        keys, running = column[order] * size + order, _running(is_class[order])
        first, last = keys.searchsorted(wanted * size), keys.searchsorted(wanted * size + learned)
        scores += np.log1p(running[last] - running[first])
        bins_seen = np.sort(np.unique(column, return_index=True)[1]).searchsorted(learned)
        scores -= np.log(class_counts + np.maximum(1, bins_seen)[:, None])
    return scores.argmax(axis=1)


def prequential_gaussian(values: np.ndarray, labels: np.ndarray, delay: int = 0) -> np.ndarray:
    """The same for river's `GaussianNB`, on the values themselves."""
    is_class = np.eye(labels.max() + 1)[labels]
    learned = np.maximum(0, np.arange(len(labels)) - delay)
    counts = _running(is_class)[learned]
    with np.errstate(all="ignore"):
        scores = np.log(counts)
        for column in (values - values[0]).T[:, :, None]:
            means = _running(is_class * column)[learned] / counts
            squares = _running(is_class * column**2)[learned] - counts * means**2
            spread = 2 * squares / (counts - 1)
            density = np.exp(-((column - means) ** 2) / spread) / np.sqrt(np.pi * spread)
            scores += np.log(1e-9 + np.where(spread > 1e-12 * means**2, density, 0))
    return scores.argmax(axis=1)


def prequential_logistic(
    bins: np.ndarray, labels: np.ndarray, rates: Sequence[float], delay: int, asked: np.ndarray
) -> np.ndarray:
    """One-hot softmax regression, learned by plain stochastic gradient descent.

    It gives the predictions with labels at once and `delay` late, each for every rate.
    """
    widths = np.maximum(bins, asked).max(axis=0) + 1
    active, wanted = (table + widths.cumsum() - widths for table in (bins, asked))
    weights = np.zeros((widths.sum(), len(rates), labels.max() + 1))
    descent = _Descent(labels, rates, delay)
    for at, rows in enumerate(active):
        ahead = weights[wanted[min(at + delay, len(labels) - 1)]].sum(axis=0)
        weights[rows] -= descent.step(at, weights[rows].sum(axis=0), ahead)
    return descent.predictions()


def prequential_scaled_logistic(
    values: np.ndarray, labels: np.ndarray, rates: Sequence[float], delay: int
) -> np.ndarray:
    """The same with an intercept, on values standardised by their running mean and variance."""
    values = values - values[0]
    counts = np.maximum(1, np.arange(len(labels) + 1))[:, None]
    means = _running(values) / counts
    deviations = np.sqrt(np.maximum(0, _running(values**2) / counts - means**2))
    deviations[deviations == 0] = np.inf
    later = values[np.minimum(np.arange(len(labels)) + delay, len(labels) - 1)]
    # A record is predicted before the scaler has learned it, and learned after.
    asked, ahead, taught = (
        np.column_stack([(table - means[rows]) / deviations[rows], np.ones(len(labels))])
        for table, rows in ((values, np.s_[:-1]), (later, np.s_[:-1]), (values, np.s_[1:]))
    )
    weights = np.zeros((len(rates), labels.max() + 1, taught.shape[1]))
    descent = _Descent(labels, rates, delay)
    for at, row in enumerate(taught):
        step = descent.step(at, weights @ row, weights @ ahead[at], weights @ asked[at])
        weights -= step[:, :, None] * row
    return descent.predictions()


class _Descent:
    """Notes what a softmax model predicts at each rate, and gives its steps."""

    def __init__(self, labels: np.ndarray, rates: Sequence[float], delay: int) -> None:
        self._labels, self._rates, self._delay = labels, np.array(rates)[:, None], delay
        self._scores = np.zeros((2, len(labels) + delay, len(rates), labels.max() + 1), np.float32)

    def step(
        self, at: int, scores: np.ndarray, ahead: np.ndarray, asked: np.ndarray | None = None
    ) -> np.ndarray:
        self._scores[0, at] = scores if asked is None else asked
        self._scores[1, at + self._delay] = ahead
        gradient = np.exp(scores - scores.max(axis=1, keepdims=True))
        gradient /= gradient.sum(axis=1, keepdims=True)
        gradient[:, self._labels[at]] -= 1
        return self._rates * gradient

    def predictions(self) -> np.ndarray:
        return self._scores[:, : len(self._labels)].argmax(axis=-1).transpose(0, 2, 1)


def _running(rows: np.ndarray) -> np.ndarray:
    """The sums of the first 0, 1, 2 and so on rows."""
    return np.concatenate([np.zeros_like(rows[:1]), rows.cumsum(axis=0)])


def _one_hot(bins: np.ndarray, widths: np.ndarray) -> sparse.csr_array:
    columns = (bins + widths.cumsum() - widths).ravel()
    row_starts = np.arange(0, bins.size + 1, bins.shape[1])
    return sparse.csr_array((np.ones(bins.size), columns, row_starts), (len(bins), widths.sum()))
