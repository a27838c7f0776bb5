"""Each fast step against the plain, dense way of doing it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.cluster.hierarchy import fcluster, linkage
from scipy.spatial.distance import pdist, squareform

from edgemon.oma.automatic.correlation import segment_correlations
from edgemon.oma.automatic.weighting import WeightedToeplitz, whitening_matrix
from edgemon.oma.ssi import eigen
from edgemon.oma.ssi.clustering import average_linkage
from edgemon.oma.ssi.correlation import correlations
from edgemon.oma.ssi.realization import fit_state_matrix
from edgemon.oma.ssi.svd import exact_svd, randomized_svd
from edgemon.oma.ssi.toeplitz import BlockToeplitz
from edgemon.simulate.frame import frame_record


def noise(*shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def plain_correlations(later, earlier, max_lag):
    return np.array([later[lag:].T @ earlier[: len(later) - lag] / len(later) for lag in range(max_lag + 1)])


def plain_toeplitz(lags, rows):
    return np.block([[lags[rows + i - k] for k in range(rows)] for i in range(rows)])


def assert_same_eigenpairs(actual, expected):
    (values, vectors), (true_values, true_vectors) = actual, expected
    nearest = np.argmin(np.abs(true_values[:, None] - values), axis=1)
    assert sorted(nearest) == list(range(len(values)))
    np.testing.assert_allclose(values[nearest], true_values, atol=1e-7)
    overlap = np.abs(np.sum(vectors[:, nearest].conj() * true_vectors, axis=0))
    np.testing.assert_allclose(
        overlap, np.linalg.norm(vectors[:, nearest], axis=0) * np.linalg.norm(true_vectors, axis=0)
    )


@given(count=st.integers(100, 3000), channels=st.integers(1, 6), max_lag=st.integers(1, 90))
def test_correlations(pool, count, channels, max_lag):
    samples = noise(count, channels).cumsum(axis=0)
    np.testing.assert_allclose(
        correlations(samples, max_lag, pool), plain_correlations(samples, samples, max_lag), atol=1e-8
    )


def test_correlations_over_many_batches_in_single_precision(pool):
    samples = noise(90_001, 60).astype(np.float32)
    expected = plain_correlations(samples.astype(float), samples.astype(float), 13)
    np.testing.assert_allclose(correlations(samples, 13, pool), expected, atol=2e-6)


@given(count=st.integers(300, 3000), segments=st.integers(1, 9), max_lag=st.integers(1, 60))
def test_weighted_correlations(pool, count, segments, max_lag):
    samples, weights = noise(count, 3), np.abs(noise(count, seed=1))
    scaled = samples * weights[:, None]
    by_segment = segment_correlations(samples, weights, max_lag, segments, pool)
    np.testing.assert_allclose(by_segment.sum(axis=0), plain_correlations(samples, scaled, max_lag), atol=1e-12)
    np.testing.assert_allclose(
        correlations(samples, max_lag, pool, weights), plain_correlations(scaled, scaled, max_lag), atol=1e-12
    )


@given(rows=st.integers(2, 30), channels=st.integers(1, 5), columns=st.integers(1, 150))
def test_toeplitz_operator(rows, channels, columns):
    lags, vectors = noise(2 * rows + 3, channels, channels), noise(rows * channels, columns, seed=1)
    operator, dense = BlockToeplitz(lags, rows), plain_toeplitz(lags, rows)
    np.testing.assert_array_equal(operator.dense(), dense)
    np.testing.assert_allclose(operator.multiply(vectors), dense @ vectors, atol=1e-10)
    np.testing.assert_allclose(operator.multiply(vectors, transposed=True), dense.T @ vectors, atol=1e-10)


def test_long_lags_which_are_transformed_by_fft(pool):
    samples = noise(3000, 2).cumsum(axis=0)
    lags = correlations(samples, 337, pool)
    np.testing.assert_allclose(lags, plain_correlations(samples, samples, 337), atol=1e-8)
    np.testing.assert_allclose(BlockToeplitz(lags, 169).multiply(np.eye(338)), plain_toeplitz(lags, 169), atol=1e-8)


def test_whitening_is_the_inverse_cholesky_factor(pool):
    lags = correlations(frame_record(0, duration_s=30), 23, pool)
    covariance = np.block([[lags[i - k] if i >= k else lags[k - i].T for k in range(12)] for i in range(12)])
    expected = np.linalg.inv(np.linalg.cholesky(covariance + 1e-5 * np.diag(np.diag(covariance))))
    whitening = whitening_matrix(lags, 12)
    np.testing.assert_allclose(whitening, expected, atol=1e-9)
    dense = expected[:70, :70] @ plain_toeplitz(lags, 7) @ expected[:70, :70].T
    operator = WeightedToeplitz(BlockToeplitz(lags, 7), whitening)
    np.testing.assert_allclose(operator.multiply(np.eye(70), transposed=True), dense.T, atol=1e-8)
    np.testing.assert_allclose(operator.dense(), dense, atol=1e-8)


def test_a_large_weighted_matrix_is_multiplied_as_the_dense_one(pool):
    lags = correlations(frame_record(0), 89, pool)
    operator = WeightedToeplitz(BlockToeplitz(lags, 45), whitening_matrix(lags, 45))
    np.testing.assert_allclose(operator.multiply(np.eye(450)), operator.dense(), atol=1e-8)


@pytest.mark.parametrize(("rank", "power_iterations", "tolerance"), [(60, 1, 1e-3), (512, 0, 1e-2)])
def test_randomized_svd(pool, rank, power_iterations, tolerance):
    matrix = BlockToeplitz(correlations(frame_record(0).astype(np.float32), 199, pool), 100)
    vectors, values = randomized_svd(matrix, rank, power_iterations, np.random.default_rng(0))
    true_vectors, true_values = exact_svd(matrix, 20)
    np.testing.assert_allclose(values[:20], true_values, rtol=tolerance)
    assert np.linalg.svd(true_vectors.T @ vectors[:, :20], compute_uv=False).min() > 1 - tolerance


def test_a_sketch_wider_than_the_rank_is_harmless():
    lags = np.array([[[0.9**lag * np.cos(lag), 0], [0, 0]] for lag in range(60)], np.float32)
    matrix = BlockToeplitz(lags, 30)
    vectors, values = randomized_svd(matrix, 50, 1, np.random.default_rng(0))
    assert np.isfinite(vectors).all()
    np.testing.assert_allclose(values[:3], exact_svd(matrix, 3)[1], atol=1e-5)


@pytest.mark.parametrize("orders", [range(2, 31, 2), range(90, 141, 2), range(99, 112), range(80, 141, 20)])
def test_one_factorisation_gives_the_poles_and_shapes_of_a_pseudo_inverse_at_each_order(pool, orders):
    vectors, values = exact_svd(BlockToeplitz(correlations(frame_record(1), 119, pool), 60), orders[-1])
    state, basis = fit_state_matrix(vectors, 10)
    for order, pairs in zip(orders, eigen.nested_eigenpairs(state, vectors[:10] @ basis, orders), strict=True):
        observability = vectors[:, :order] * np.sqrt(values[:order])
        true_values, true_vectors = np.linalg.eig(np.linalg.pinv(observability[:-10]) @ observability[10:])
        assert_same_eigenpairs(pairs, (true_values, observability[:10] @ true_vectors))


def test_orders_after_the_first_are_updated_not_solved_again(monkeypatch):
    state, solve, solved = noise(140, 140) / 12, np.linalg.eig, []
    monkeypatch.setattr(np.linalg, "eig", lambda matrix: solved.append(len(matrix)) or solve(matrix))
    *_, last = eigen.nested_eigenpairs(state, np.eye(140), range(100, 141, 2))
    assert solved == [100]
    assert_same_eigenpairs(last, solve(state))


@pytest.mark.parametrize("trouble", ["uncoupled", "too few iterations"])
def test_an_update_that_goes_wrong_is_caught(monkeypatch, trouble):
    state = noise(110, 110) / 11
    if trouble == "uncoupled":  # roots then sit exactly on the earlier eigenvalues
        state[100:, :100] = state[:100, 100:] = 0
    else:
        monkeypatch.setattr(eigen, "_MAX_ITERATIONS", 3)
    orders = range(100, 111, 2)
    for order, pairs in zip(orders, eigen.nested_eigenpairs(state, np.eye(110), orders), strict=True):
        values, vectors = np.linalg.eig(state[:order, :order])
        assert_same_eigenpairs(pairs, (values, np.eye(110)[:, :order] @ vectors))


@given(count=st.integers(2, 150), cut=st.floats(0.01, 3), dimensions=st.integers(1, 4))
def test_average_linkage_is_scipys(count, cut, dimensions):
    distances = pdist(noise(count, dimensions))
    expected, actual = (
        fcluster(linkage(distances, "average"), cut, "distance"),
        average_linkage(squareform(distances), cut),
    )
    assert sorted(set(actual)) == list(range(len(set(expected))))
    np.testing.assert_array_equal(actual[:, None] == actual, expected[:, None] == expected)


def test_average_linkage_of_equal_distances():
    points = np.repeat([0.0, 1, 2.1, 10], 5)
    labels = average_linkage(np.abs(points[:, None] - points).astype(np.float32), 1)
    assert labels.tolist() == np.repeat([0, 0, 1, 2], 5).tolist()
