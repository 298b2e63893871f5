from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import reference as ref
from differences import check_forward_over_reverse
from graphs import by_least_squares, cost, measured, ring
from reference import close, eps

import rotjax
from rotjax import Status, graph

OPTIMA = {
    "smallGrid3D": 38.79808581,
    "parking-garage": 0.002583677948,
    "sphere_bignoise_vertex3": 1500.308238,
    "torus3D": 60.94193142,
}


def read_g2o(data, name):
    lines = (data / "graphs" / f"{name}.g2o").read_text().splitlines()
    rows = np.array([line.split()[1:10] for line in lines if line.startswith("EDGE")], float)
    return ref.from_quat(rows[:, 5:]), rows[:, :2].astype(int)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    ("name", "dtype", "traced"),
    [
        ("smallGrid3D", np.float64, False),
        ("parking-garage", np.float32, False),
        ("parking-garage", np.float64, True),
        ("sphere_bignoise_vertex3", np.float32, False),
        ("torus3D", np.float64, True),
    ],
)
def test_the_known_optima_are_reached_and_certified(data, dtype, name, traced):
    """Known edges get their plan on the host, and traced ones on the device."""
    R, edges = read_g2o(data, name)
    solve = partial(graph.synchronize, num_nodes=edges.max() + 1, return_info=True)
    X, info = (jax.jit(solve) if traced else solve)(R.astype(dtype), edges)
    assert (info.status, X.dtype) == (Status.OK, dtype)
    close(cost(X, R, edges), OPTIMA[name], 0, 1e-6 if dtype == np.float32 else 1e-9)
    assert 0 <= graph.certify(X, R.astype(dtype), edges) < 1e-6 * OPTIMA[name]


@pytest.mark.exhaustive
def test_a_long_ring_without_noise_is_recovered_to_rounding(rng, dtype):
    truth, edges = ref.uniform(rng, 3000), rng.permutation(3000)[ring(3000)]
    R = measured(rng, truth, edges, 0).astype(dtype)
    X = graph.synchronize(R, edges, 3000, anchor=17, plan=graph.plan(edges, 3000))
    close(X[17], np.eye(3), 0)
    close(X, truth[17].T @ truth, 4 * 3000**0.5 * eps(dtype))


def test_a_large_graph_with_known_edges_needs_no_clusters_from_the_device():
    R, edges = np.zeros((300, 3, 3)), ring(300)
    known = jax.make_jaxpr(lambda R: graph.synchronize(R, edges, 300))(R)
    traced = jax.make_jaxpr(lambda R, edges: graph.synchronize(R, edges, 300))(R, edges)
    assert "cumsum" in str(traced)  # which numbers them
    assert "cumsum" not in str(known)


# Six nodes, with a repeated edge, a reversed one and a self-loop.
EDGES = np.concatenate([ring(6), [[0, 3], [1, 4], [1, 4], [5, 2], [2, 5], [3, 3]]])


def solve(R, edges=EDGES, weights=1.0, where=True):
    """In batches of one shape, so that the tests share a program."""
    edges, weights, where = (
        np.broadcast_to(x, (8, 12, *item)) for x, item in ((edges, [2]), (weights, []), (where, []))
    )
    return graph.synchronize(R, edges, 6, weights, where=where, return_info=True)


def test_each_graph_of_a_batch_is_an_independent_solvers_minimum(rng):
    truth, weights = ref.uniform(rng, 8, 6), rng.uniform(0.1, 2, (8, 12))
    R, names = (
        measured(rng, truth, EDGES, 0.3),
        rng.permuted(np.tile(np.arange(1, 6), (8, 1)), axis=1),
    )
    names = np.insert(names, 0, 0, 1)
    weights[:, -1] = 1e200
    X, info = solve(R, names[:, EDGES], weights)
    assert (info.status == Status.OK).all()
    for k in range(8):
        close(
            X[k, names[k]], by_least_squares(R[k, :-1], EDGES[:-1], weights[k, :-1], truth[k]), 1e-7
        )
    bounds = graph.certify(X, R, names[:, EDGES], weights)
    assert ((bounds >= 0) & (bounds < 1e-12)).all()


def test_a_fault_spoils_its_graph_alone_and_padding_none(rng):
    R = np.repeat(measured(rng, ref.uniform(rng, 1, 6), EDGES, 0.1), 8, 0)
    edges, weights, where = np.tile(EDGES, (8, 1, 1)), np.ones((8, 12)), np.ones((8, 12), bool)
    R[1, 0], weights[2, 0], edges[3, 0, 1], edges[4, 0, 0] = -R[1, 0], -1, 6, -1
    edges[5, 0, 1] += 2**32
    R[6:, 7], edges[6:, 7], where[6, 7], weights[6, 7], weights[7, 7] = np.nan, 99, False, np.nan, 0
    weights[0, 7] = 0
    X, info = solve(R, edges, weights, where)
    assert info.status.tolist() == [0, 3, Status.BAD_WEIGHT, 3, 3, 3, 0, 0]
    assert np.isnan(X[1:6]).all()
    close(X[6:], [X[0]] * 2, 1e-14)
    bounds = graph.certify(np.stack([X[0]] * 8), R, edges, weights, where=where)
    assert np.isnan(bounds).tolist() == (info.status > 0).tolist()


def test_nodes_that_the_anchor_cannot_reach_are_nan_and_the_rest_are_solved(rng):
    truth = ref.uniform(rng, 8, 6)
    reached = np.arange(6) < np.array([6, 5, 4, 3, 2, 1, 1, 1])[:, None]
    where = reached[:, EDGES[:, 0]] == reached[:, EDGES[:, 1]]
    where[7] = False
    X, info = solve(measured(rng, truth, EDGES, 0), where=where)
    assert info.status.tolist() == [Status.OK] + [Status.DISCONNECTED] * 7
    assert np.isnan(X[~reached]).all()
    close(X[reached], (truth[:, :1].mT @ truth)[reached], 1e-14)


def test_a_loop_that_is_off_by_exactly_a_half_turn_shares_it_out():
    R = np.tile(np.eye(3), (8, 12, 1, 1))
    R[range(8), np.arange(8) % 6] = [np.diag(np.roll([1, -1, -1], k)) for k in range(8)]
    X, _ = solve(R, where=np.arange(12) < 6)
    close([cost(x, r[:6], EDGES[:6]) for x, r in zip(X, R)], 48 * np.sin(np.pi / 12) ** 2, 1e-13)


def test_weights_may_span_many_orders(rng):
    """Nodes 4 and 5 hang on by light edges, and must still be placed as if the rest were fixed."""
    truth, light = ref.uniform(rng, 8, 6), (EDGES >= 4).any(1)
    R = measured(rng, truth, EDGES, 0.1)
    (X, info), (expected, _) = (solve(R, weights=np.where(light, x, 1)) for x in (1e-30, 1e-10))
    assert (info.status == Status.OK).all()
    close(X, expected, 1e-9)


@pytest.mark.exhaustive
def test_a_graph_with_no_edges():
    R, edges = np.zeros((0, 3, 3)), np.zeros((0, 2), int)
    X, info = graph.synchronize(R, edges, 2, anchor=1, return_info=True)
    np.testing.assert_array_equal(X, [np.full((3, 3), np.nan), np.eye(3)])
    assert info.status == Status.DISCONNECTED
    assert graph.certify(X, R, edges) == 0


@pytest.mark.exhaustive
def test_jit_and_vmap_with_traced_edges_anchors_and_plans(rng):
    truth, edges = ref.uniform(rng, 3, 210), ring(210, 2)
    R, plan = measured(rng, truth, edges, 0.05), graph.plan(edges, 210)
    assert all(x.dtype == np.int32 for x in jax.tree.leaves(plan))

    @jax.jit
    @partial(jax.vmap, in_axes=(0, None, 0, None))
    def certified(R, edges, anchor, plan):
        X = graph.synchronize(R, edges, 210, anchor=anchor, plan=plan)
        return X, graph.certify(X, R, edges)

    X, bounds = certified(R, edges, np.array([0, 9, 210]), plan)
    assert (bounds[:2] < 1e-12).all()
    assert np.isnan(X[2]).all() & np.isnan(bounds[2])
    expected = graph.synchronize(R, edges, 210)
    close(X[:2], [expected[0], expected[1, 9].T @ expected[1]], 1e-13)


def test_the_certificate_never_understates(rng):
    truth, weights = ref.uniform(rng, 8, 6), rng.uniform(0.1, 2, 12)
    R = measured(rng, truth, EDGES, 0.3)
    best, _ = solve(R, weights=weights)
    gaps, bounds = [], []
    for size in np.repeat([1e-6, 1e-3, 0.1, 0.3, 1, 3], 5):
        X = ref.uniform(rng) @ best @ ref.exp(size * rng.normal(size=(8, 6, 3)))
        bounds += graph.certify(X, R, EDGES, weights).tolist()
        gaps += [
            cost(x, r, EDGES, weights) - cost(y, r, EDGES, weights) for x, y, r in zip(X, best, R)
        ]
    ratios = np.divide(bounds, gaps)
    assert ratios.min() >= 1
    assert np.median(ratios[:120]) < 3
    assert np.isinf(ratios[-40:]).all()


@pytest.mark.exhaustive
def test_the_certificate_has_no_gradient(rng):
    truth = ref.uniform(rng, 6)
    close(jax.grad(graph.certify)(truth, measured(rng, truth, EDGES, 0.1), EDGES), 0, 0)


@pytest.mark.exhaustive
def test_a_local_minimum_is_kept_from_a_guess_and_not_certified():
    """A ring that winds once round is stable, though every edge asks for no turn at all."""
    R, edges = np.tile(np.eye(3), (20, 1, 1)), ring(20)
    wound = ref.about_z(np.arange(20) * np.pi / 10)
    guess = ref.exp([1, 2, 3]) @ wound @ ref.about_z(0.02 * np.sin(np.arange(20)))
    X, info = graph.synchronize(R, edges, 20, init=guess, return_info=True)
    assert info.status == Status.OK
    close(X, wound, 1e-13)
    assert graph.certify(X, R, edges) >= cost(X, R, edges)
    guess[3] *= -1
    assert (
        graph.synchronize(R, edges, 20, init=guess, return_info=True)[1].status == Status.BAD_SAMPLE
    )


@pytest.mark.exhaustive
def test_the_limits_stop_the_search(rng):
    edges = ring(40, 2)
    R = measured(rng, ref.uniform(rng, 40), edges, 0.2)
    search = partial(graph.synchronize, R, edges, 40, return_info=True)
    (_, cut), (rough, loose), (exact, tight) = (
        search(tol=tol, max_iter=most) for tol, most in ((1e-12, 1), (1e-2, 99), (1e-12, 99))
    )
    assert [cut.status, loose.status, tight.status] == [Status.NOT_CONVERGED, 0, 0]
    assert cut.iterations == 1
    assert loose.iterations < tight.iterations
    close(rough, exact, 1e-2)


@pytest.mark.exhaustive
@pytest.mark.parametrize("threshold", [None, 0.5])
def test_derivatives_with_a_plan_and_padding(rng, threshold):
    edges = np.concatenate([ring(210, 2), [[-1, -1], [210, 211]]])
    R = np.concatenate([measured(rng, ref.uniform(rng, 210), edges[:-2], 0.05), [np.eye(3)] * 2])
    options = {"where": edges[:, 0] >= 0, "threshold": threshold, "plan": graph.plan(edges, 212)}

    def nodes(w, weights):
        return graph.synchronize(R @ rotjax.exp(w), edges, 212, weights, **options)[:210:20]

    check_forward_over_reverse(
        nodes, [np.zeros((422, 3)), rng.uniform(0.5, 1, 422)], rng, step=1e-7
    )


@pytest.mark.exhaustive
def test_training_learns_to_weigh_bad_edges_down(rng):
    truth, edges = ref.uniform(rng, 16, 8), ring(8, 3)
    bad = np.arange(24) % 4 == 0
    R = measured(rng, truth, edges, np.where(bad, 0.4, 0.02)[:, None])

    def loss(logits):
        X = graph.synchronize(R, edges, 8, jnp.exp(logits))
        return rotjax.distance(X, truth[:, :1].mT @ truth, squared=True).mean()

    step, optimizer, logits = jax.jit(jax.value_and_grad(loss)), optax.adam(0.2), jnp.zeros(24)
    state, losses = optimizer.init(logits), []
    for _ in range(40):
        value, gradient = step(logits)
        updates, state = optimizer.update(gradient, state)
        logits, losses = logits + updates, [*losses, value]
    assert losses[-1] < losses[0] / 10
    assert logits[bad].max() < logits[~bad].min()


@pytest.mark.cpu_compiler
@pytest.mark.exhaustive
def test_a_million_edges_and_their_gradient_need_500_bytes_each():
    def memory(count):
        def loss(R, edges, weights):
            return graph.synchronize(R, edges, count // 10, weights, threshold=0.1)[:, 0, 1].sum()

        shapes = ((count, 3, 3), "float32"), ((count, 2), "int32"), ((count,), "float32")
        program = jax.jit(jax.grad(loss, (0, 2))).lower(*(jax.ShapeDtypeStruct(*x) for x in shapes))
        return program.compile().memory_analysis().temp_size_in_bytes

    assert memory(10**6) < 5e8


@pytest.mark.exhaustive
def test_light_edges_share_the_error_of_a_rig(dtype):
    """Beyond what the type can resolve, the status must say so."""
    ratios = 10.0 ** np.array([0, 3, 5, 6, 8, 10, 12, 14, 18, 25, 34])
    truth, edges, light = ref.about_z(np.arange(8.0)), ring(8), np.arange(8) % 2
    R = measured(np.random.default_rng(0), truth, edges, 0) @ ref.about_z(0.02 * light)
    weights = np.where(light, 1, ratios[:, None]).astype(dtype)
    X, info = graph.synchronize(R.astype(dtype), edges, 8, weights, return_info=True)
    ok = np.asarray(info.status == Status.OK)
    assert ok[ratios <= (1e6 if dtype == np.float32 else 1e14)].all()
    assert (info.status[~ok] == Status.NOT_CONVERGED).all()
    for x, ratio in zip(X[ok], ratios[ok]):
        # A stiff edge gives way by this much, and the light one after it takes that back.
        give = np.arctan2(np.sin(0.02), ratio + np.cos(0.02))
        close(x, truth @ ref.about_z(-give * light), 64 * eps(dtype))


@pytest.mark.exhaustive
def test_two_stiff_triangles_meet_half_way_between_their_bridges():
    edges = np.concatenate([ring(3), ring(3) + 3, [[0, 3], [1, 4]]])
    R = ref.about_z([0] * 6 + [0.4, -0.4]).astype(np.float32)
    X, info = graph.synchronize(R, edges, 6, [1e6] * 6 + [1, 1], return_info=True)
    assert info.status == Status.OK
    close(X - np.eye(3), 0, 2e-6)


@pytest.mark.exhaustive
def test_a_long_cycle_needs_no_plan():
    R = np.tile(ref.about_z(1 / 20_000), (20_000, 1, 1)).astype(np.float32)
    X, info = graph.synchronize(R, ring(20_000), 20_000, return_info=True)
    assert info.status == Status.OK
    close(X - np.eye(3), 0, 4 * 20_000**0.5 * eps(np.float32))


@pytest.mark.exhaustive
def test_a_saddle_and_a_maximum_are_left():
    R, edges = np.float32([np.eye(3)] * 3 + [np.diag([-1, 1, -1])]), np.array([[0, 1]] * 4)
    init = np.float32([[np.eye(3), R[3]], [np.eye(3)] * 2])
    options = {"where": [[True] * 4, [False] * 3 + [True]], "init": init}
    X, info = graph.synchronize(R, edges, 2, **options, return_info=True)
    assert (info.status == Status.OK).all()
    close(X[:, 1], R[[0, 3]], 1e-6)


def test_the_certificate_counts_the_self_loop_of_a_rounded_node():
    X, R = 1.009 * np.stack([np.eye(3)] * 2), np.stack([np.eye(3), np.diag([1, -1, -1])])
    edges = np.array([[0, 1], [1, 1]])
    assert 1 <= graph.certify(X, R, edges) / (cost(X, R, edges) - 8) < 1 + 1e-9


@pytest.mark.exhaustive
def test_a_graph_with_hubs_is_certified_and_never_understated(rng):
    edges = np.array([(hub, node) for hub in range(3) for node in range(3, 2000)])
    R = measured(rng, ref.uniform(rng, 2000), edges, 0.1)
    best = graph.synchronize(R, edges, 2000)
    bent = best @ ref.exp(1e-3 * rng.normal(size=(2000, 3)))
    assert graph.certify(best, R, edges) < 1e-9
    assert 1 <= graph.certify(bent, R, edges) / (cost(bent, R, edges) - cost(best, R, edges)) < 3
