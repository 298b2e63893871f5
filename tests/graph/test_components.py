"""Graphs as they come: in several parts, and with any ids."""

from functools import partial

import jax
import numpy as np
import pytest
import reference as ref
from graphs import by_least_squares, errors, measured, ring
from reference import close
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rotjax import Status, graph


def test_components_are_scipys_with_the_lowest_node_as_label(rng):
    edges, where = rng.integers(60, size=(40, 50, 2)), rng.random((40, 50)) < 0.8
    edges[~where], edges[-1, 0], where[-1, 0] = 2**40, 60, True
    found = np.asarray(graph.components(edges, 60, where=where))
    assert found.dtype == np.int32
    assert (found[-1] == -1).all()
    for labels, pairs, kept in zip(found[:-1], edges, where):
        links = sparse.coo_array((np.ones(kept.sum()), pairs[kept].T), (60, 60))
        parts = connected_components(links, directed=False)[1]
        close(labels, np.unique(parts, return_index=True)[1][parts], 0)


@pytest.mark.exhaustive
def test_components_under_vmap_and_with_no_edges():
    masks = np.array([[True, True], [False, True]])
    labelled = jax.vmap(lambda edges, x: graph.components(edges, 4, where=x), (None, 0))
    assert jax.jit(labelled)(np.array([[3, 2], [1, 2]]), masks).tolist() == [
        [0, 1, 1, 1],
        [0, 1, 1, 3],
    ]
    assert graph.components(np.zeros((0, 2), int), 2).tolist() == [0, 1]


@pytest.mark.exhaustive
def test_with_no_anchor_each_component_is_solved_as_if_alone(rng):
    """The second graph also holds a loop that is off by a half turn, and the third a lone node."""
    edges, truth = np.concatenate([ring(5, 2), ring(5, 2) + 5]), ref.uniform(rng, 3, 10)
    R, weights = measured(rng, truth, edges, 0.2), rng.uniform(0.5, 1, (3, 20))
    weights[1, 15:], weights[2, (edges == 0).any(1)] = 0, 0
    R[1, 10:15], weights[1, 10:15] = [np.diag([1, -1, -1]), *[np.eye(3)] * 4], 1
    X, info = graph.synchronize(R, edges, 10, weights, anchor=None, return_info=True)
    assert info.status.tolist() == [Status.OK, Status.OK, Status.DISCONNECTED]
    for k, first in [(0, 0), (0, 5), (1, 0), (2, 5)]:
        own, nodes = slice(2 * first, 2 * first + 10), slice(first, first + 5)
        close(
            X[k, nodes],
            by_least_squares(R[k, own], ring(5, 2), weights[k, own], truth[k, nodes]),
            1e-7,
        )
    i, j = edges[10:15].T
    close(ref.angle_between(X[1, i] @ R[1, 10:15], X[1, j]), np.pi / 5, 1e-12)
    assert np.isnan(X[2, 0]).all()
    close(X[2, 1], np.eye(3), 0)


@pytest.mark.exhaustive
def test_large_components_each_get_past_their_outliers(rng):
    edges = np.concatenate([ring(80, 6) + 80 * k for k in range(4)]) + 1
    truth = ref.uniform(rng, 321)
    R = measured(rng, truth, edges, 0.01)
    bad = rng.random(len(R)) < np.repeat([0, 0.1, 0.3, 0.3], 480)
    R[bad] = ref.uniform(rng, bad.sum())
    X = graph.synchronize(R, edges, 321, threshold="auto", anchor=None)
    close(X[1::80] - np.eye(3), 0, 0)
    assert errors(*(x[1:].reshape(4, 80, 3, 3) for x in (X, truth))).max() < 0.06


R3 = np.stack([np.eye(3)] * 3)


@pytest.mark.parametrize(
    "ids", [[1, 2, 3], [0, 40, 700], [2**40, 5, 2**62], [-(2**50), -7, 1], [2**70, 2**71, 0]]
)
def test_ids_that_need_renumbering_say_how(ids):
    edges = np.array(ids)[ring(3)]
    for call in (
        partial(graph.synchronize, R3, num_nodes=3),
        partial(graph.components, num_nodes=3),
        partial(graph.certify, R3, R3),
        partial(graph.auto_threshold, R3, R3),
    ):
        for given in (edges, edges.tolist()):
            with pytest.raises(ValueError, match=r"from 0 to 2, got ids from .* np\.unique"):
                call(edges=given)


@pytest.mark.exhaustive
def test_with_return_info_such_ids_get_a_status():
    X, info = graph.synchronize(R3, ring(3) + 1, 3, return_info=True)
    assert info.status == Status.BAD_SAMPLE
    assert np.isnan(X).all()


def test_edges_in_a_list_need_no_implicit_transfer():
    where = jax.device_put(np.array([True, False]))
    with jax.transfer_guard("disallow"):
        labels = graph.components([[2, 1], [-1, 2**40]], 3, where=where)
    assert labels.tolist() == [0, 1, 1]


@pytest.mark.parametrize("size", [10**9, 2**40])
def test_a_node_for_every_possible_id_is_refused(size):
    with pytest.raises(ValueError, match=r"`num_nodes` is .*, for 3 edges.* np\.unique"):
        graph.synchronize(R3, np.array([0, 5, size - 1])[ring(3)], size)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": "automatic"}, "an angle or 'auto'"),
        ({"information": np.ones((3, 6, 6))}, "`information` must have shape"),
        ({"information": np.ones((4, 3, 3))}, "broadcast"),
    ],
)
def test_a_wrong_option_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        graph.synchronize(R3, ring(3), 3, **options)


@pytest.mark.exhaustive
def test_a_node_with_no_edge_hides_no_failure_to_converge():
    edges, light = ring(8), np.arange(8) % 2
    R = ref.about_z(edges[:, 1] - edges[:, 0] + 0.02 * light).astype(np.float32)
    weights = np.float32([np.where(light, 1, 1e10), np.ones(8)])
    for size, of_even in ((8, Status.OK), (9, Status.DISCONNECTED)):
        _, info = graph.synchronize(R, edges, size, weights, return_info=True)
        assert info.status.tolist() == [Status.NOT_CONVERGED, of_even]
