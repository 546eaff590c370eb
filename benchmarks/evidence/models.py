"""Classifiers on bins. A table of bins holds small whole numbers, a column per feature."""

from __future__ import annotations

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


def prequential_bayes(bins: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """What river's `CategoricalNB` predicts for each record just before it learns it.

    The counts so far are running sums, so a whole stream takes a few array operations.
    """
    is_class = np.eye(labels.max() + 1, dtype=np.int32)[labels]
    class_counts = is_class.cumsum(axis=0) - is_class
    with np.errstate(divide="ignore"):
        scores = np.log(class_counts)
    for column in bins.T:
        order = np.argsort(column, kind="stable")
        _, firsts, sizes = np.unique(column[order], return_index=True, return_counts=True)
        running = is_class[order].cumsum(axis=0) - is_class[order]
        scores[order] += np.log1p(running - running[firsts].repeat(sizes, axis=0))
        bins_seen = np.sort(order[firsts]).searchsorted(np.arange(len(labels)))
        scores -= np.log(class_counts + np.maximum(1, bins_seen)[:, None])
    return scores.argmax(axis=1)


def prequential_logistic(bins: np.ndarray, labels: np.ndarray, rate: float = 0.01) -> np.ndarray:
    """The same for one-hot softmax regression, learned by plain stochastic gradient descent."""
    widths = bins.max(axis=0) + 1
    weights = np.zeros((widths.sum(), labels.max() + 1))
    predictions = np.empty_like(labels)
    for at, active in enumerate(bins + widths.cumsum() - widths):
        scores = weights[active].sum(axis=0)
        predictions[at] = best = scores.argmax()
        gradient = np.exp(scores - scores[best])
        gradient /= gradient.sum()
        gradient[labels[at]] -= 1
        weights[active] -= rate * gradient
    return predictions


def _one_hot(bins: np.ndarray, widths: np.ndarray) -> sparse.csr_array:
    columns = (bins + widths.cumsum() - widths).ravel()
    row_starts = np.arange(0, bins.size + 1, bins.shape[1])
    return sparse.csr_array((np.ones(bins.size), columns, row_starts), (len(bins), widths.sum()))
