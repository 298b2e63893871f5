"""Noisy loops, on which a descent can end with the wrong number of turns."""

import numpy as np
import pytest
import reference as ref
from graphs import cost, measured, ring

from rotjax import Status, graph


def noisy(rng, edges, count, noise=0.3):
    """Half of the graphs are planar."""
    truth = ref.uniform(rng, count, 100)
    truth[::2] = ref.about_z(rng.uniform(-3, 3, (count // 2, 100)))
    axes = np.tile([[0, 0, 1], [1, 1, 1]], (count // 2, 1))[:, None]
    return truth, measured(rng, truth, edges, noise * axes).astype(np.float32)


@pytest.mark.exhaustive
@pytest.mark.optimized
@pytest.mark.parametrize("kind", ["ring", "weighted", "torus", "apart"])
def test_noisy_loops_reach_the_least_cost(rng, kind):
    """A certificate proves most. None may lose to a descent from the truth, wound or not."""
    grid = np.arange(100).reshape(10, 10)
    edges = {
        "torus": np.concatenate([np.c_[grid.ravel(), np.roll(grid, 1, k).ravel()] for k in (0, 1)]),
        "apart": np.concatenate([ring(50, 2), ring(50, 2) + 50]),
    }.get(kind, ring(100, 2))
    weights = rng.uniform(0.3, 3, 200) if kind == "weighted" else np.ones(200)
    truth, R = noisy(rng, edges, 40)

    def solve(**options):
        X, info = graph.synchronize(
            R, edges, 100, weights, anchor=None, return_info=True, **options
        )
        return X, info, np.array([cost(x, r, edges, weights) for x, r in zip(X, R)])

    X, info, found = solve()
    assert (info.status == Status.OK).all()
    assert (graph.certify(X, R, edges, weights) < 1e-4 * found).mean() > 0.8
    for turns in (0, 1, -1):
        wound = ref.about_z(2 * np.pi * turns * np.arange(100) / 100) @ truth
        assert (found <= (1 + 1e-4) * solve(init=wound.astype(np.float32))[2]).all()
