"""Second clustering stage: agglomerative hierarchical clustering with average linkage.

It gives the clusters of one dendrogram over all poles, without ever holding the distances between all of them.
"""

from typing import Protocol

import numpy as np

from edgemon.oma.ssi.poles import Poles, relative_difference
from edgemon.support.arrays import FloatArray, IntArray

_ROWS_PER_STEP = 256  # bounds the memory of the distances from some poles to all others
_LARGEST_LINKED_GROUP = 2500  # bounds the memory of one dendrogram, which grows with the square of its poles


class PoleDistance(Protocol):
    """A measure of how unlike two poles are."""

    def between(self, first: Poles, second: Poles) -> FloatArray:
        """The distance of every pair, as (first, second)."""

    def frequency_reach(self, poles: Poles, cut: float) -> float:
        """The relative difference in frequency beyond which no two of `poles` can be within the distance `cut`."""


class PublishedDistance:
    """The paper's distance: the relative differences in frequency and in damping, plus 1 - MAC."""

    def between(self, first: Poles, second: Poles) -> FloatArray:
        distance = pairwise_difference(first.frequency_hz, second.frequency_hz)
        distance += pairwise_difference(first.damping_ratio, second.damping_ratio)
        distance += shape_difference(first, second)
        return distance

    def frequency_reach(self, poles: Poles, cut: float) -> float:
        return cut


def pairwise_difference(first: FloatArray, second: FloatArray) -> FloatArray:
    """The relative difference of every pair of values, in single precision."""
    return relative_difference(first.astype(np.float32)[:, None], second.astype(np.float32))


def shape_difference(first: Poles, second: Poles) -> FloatArray:
    """1 - MAC of every pair of poles."""
    return np.asarray(np.maximum(1 - np.abs(first.shape.conj() @ second.shape.T) ** 2, 0))


def cluster_poles(poles: Poles, cut: float, distance: PoleDistance) -> list[IntArray]:
    """The row numbers of each cluster when the dendrogram is cut at the distance `cut`.

    Two clusters merge only if some pair of their poles is within the cut. So the poles are first split into groups
    with no such pair between them, and each group gets its own small dendrogram, with the same result.
    """
    clusters = []
    for group in _connected_groups(poles, cut, distance):
        labels = _link(poles[group], cut, distance) if len(group) > 1 else np.zeros(1, int)
        clusters += [group[rows] for rows in _rows_by_label(labels)]
    return clusters


def _connected_groups(poles: Poles, cut: float, distance: PoleDistance) -> list[IntArray]:
    """The row numbers of each group of poles that a chain of pairs within the cut connects."""
    by_frequency = np.argsort(poles.frequency_hz, kind="stable")
    ordered = poles[by_frequency]
    labels = np.arange(len(poles))
    reach = distance.frequency_reach(poles, cut)
    for start in range(0, len(poles), _ROWS_PER_STEP):
        rows = ordered[start : start + _ROWS_PER_STEP]
        # Beyond this pole the difference in frequency alone exceeds the cut.
        stop = int(np.searchsorted(ordered.frequency_hz * max(1 - reach, 0), rows.frequency_hz[-1], side="right"))
        nearby = labels[start:stop]
        for near in distance.between(rows, ordered[start:stop]) <= cut:
            joined = nearby[near]
            if len(joined) and joined.min() != joined.max():
                labels[:stop][np.isin(labels[:stop], joined)] = joined.min()
    return [by_frequency[rows] for rows in _rows_by_label(labels)]


def _link(poles: Poles, cut: float, distance: PoleDistance) -> IntArray:
    """The cluster label of each pole of one group.

    A very large group is linked on an evenly spaced sample, and every pole then joins the nearest of those clusters.
    """
    stride = -(-len(poles) // _LARGEST_LINKED_GROUP)
    sample = poles[::stride]
    labels = average_linkage(distance.between(sample, sample), cut)
    if stride == 1:
        return labels
    averaging = np.eye(labels.max() + 1, dtype=np.float32)[labels] / np.bincount(labels).astype(np.float32)
    result = np.arange(len(poles)) + len(sample)  # a cluster of its own, unless one is within the cut
    for start in range(0, len(poles), _ROWS_PER_STEP):
        rows = slice(start, start + _ROWS_PER_STEP)
        mean_distance = distance.between(poles[rows], sample) @ averaging
        result[rows] = np.where(mean_distance.min(axis=1) <= cut, mean_distance.argmin(axis=1), result[rows])
    return result


def average_linkage(distances: FloatArray, cut: float) -> IntArray:
    """The cluster of each row of a matrix of distances, numbered from 0, as scipy's `linkage` and `fcluster` give them.

    Loading those takes longer than all the clustering. Two clusters that are each other's nearest merge in any case
    (Bruynooghe, 1977), so all such pairs are merged at once.
    """
    labels, sizes = np.arange(len(distances)), np.ones(len(distances), distances.dtype)
    if distances.max() <= cut:
        return np.zeros_like(labels)
    while True:
        distances = np.maximum(distances, distances.T)  # rounding must not hide that two are each other's nearest
        np.fill_diagonal(distances, np.inf)
        rows, nearest = np.arange(len(distances)), distances.argmin(axis=1)
        first = np.flatnonzero((nearest[nearest] == rows) & (rows < nearest) & (distances[rows, nearest] <= cut))
        if not len(first):
            return labels
        second = nearest[first]
        share = (sizes[first] / (sizes[first] + sizes[second]))[:, None]
        for matrix in (distances, distances.T):
            matrix[first] = share * matrix[first] + (1 - share) * matrix[second]
        sizes[first] += sizes[second]
        kept, rows[second] = np.delete(rows, second), first
        labels, sizes, distances = np.searchsorted(kept, rows)[labels], sizes[kept], distances[kept][:, kept]


def _rows_by_label(labels: IntArray) -> list[IntArray]:
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1) if len(labels) else []
