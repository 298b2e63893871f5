"""Running means, against the mean of everything that they have seen."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference as ref
from differences import check_forward_over_reverse
from reference import close

from rotjax import Status, online


def scanned(R, weights, decay=1.0):
    def step(state, given):
        return online.update(state, *given, decay=decay), None

    return jax.lax.scan(step, online.init(R.shape[1:-3], R.dtype), (R, weights))[0]


def status(state):
    return online.mean(state, return_info=True)[1].status


def test_a_fading_mean_is_that_of_the_faded_weights(rng, dtype):
    R, weights = ref.cloud(rng, 2, 30, 4).swapaxes(0, 1), 10 ** rng.uniform(-3, 3, (30, 2, 4))
    running = jax.jit(lambda *x: online.mean(scanned(*x)))
    for decay in (1.0, 0.9, 0.3, 0.0):
        found = running(R.astype(dtype), weights.astype(dtype), decay)
        faded = weights * decay ** np.arange(30.0)[::-1, None, None]
        assert found.dtype == dtype
        for k in range(2):
            expected = ref.exact_projected_mean(R[:, k].reshape(-1, 3, 3), faded[:, k].ravel())
            close(found[k], expected, 16 * ref.eps(dtype))


def test_merging_in_any_order_and_after_a_pickle(rng):
    R = ref.cloud(rng, 3, 5)
    a, b, c = (online.update(online.init(), x) for x in R)
    jax.tree.map(np.testing.assert_array_equal, online.merge(a, b), online.merge(b, a))
    c = pickle.loads(pickle.dumps(jax.device_get(c)))
    for state in (online.merge(online.merge(a, b), c), online.merge(a, online.merge(b, c))):
        close(online.mean(state), ref.projected_mean(R.reshape(-1, 3, 3)), 1e-14)


def test_what_spoils_a_mean_and_what_mends_it(rng):
    R, weights, where = ref.cloud(rng, 6, 3), np.ones((6, 3)), np.ones((6, 3), bool)
    good = R.copy()
    R[1, 0], R[2, 0], where[2, 0], weights[3, 1], weights[4] = np.nan, 0, False, -1, 0
    weights[5] = 1e308
    state = online.update(online.init(6), R, weights, where=where)
    bad = [Status.BAD_SAMPLE, Status.OK, Status.BAD_WEIGHT]
    assert status(state).tolist() == [Status.OK, *bad, Status.NO_SAMPLES, Status.BAD_WEIGHT]
    assert np.isnan(online.mean(state)).all((1, 2)).tolist() == [0, 1, 0, 1, 1, 1]
    close(online.mean(state)[2], ref.projected_mean(R[2, 1:]), 1e-14)

    later = online.update(state, good, decay=0.5)
    assert status(later).tolist() == [Status.OK, *bad, Status.OK, Status.BAD_WEIGHT]
    assert (status(online.merge(online.init(6), state)) == status(state)).all()
    close(online.mean(online.update(state, good, decay=0.0)), ref.projected_mean(good), 1e-14)


@pytest.mark.exhaustive
def test_a_mean_that_has_faded_away_is_nan_and_never_wrong(rng):
    R = ref.cloud(rng, 1).astype(np.float32)

    def step(state, _):
        state = online.update(state, R, where=np.zeros(1, bool), decay=0.5)
        return state, online.mean(state)

    start = online.update(online.init(dtype=np.float32), R)
    state, means = jax.lax.scan(step, start, length=160)
    kept = np.asarray(means)[~np.isnan(means).any((1, 2))]
    assert len(kept) >= 100
    close(kept, np.broadcast_to(R, kept.shape), 1e-6)
    assert status(state) == Status.NO_SAMPLES


@pytest.mark.exhaustive
def test_derivatives_in_the_samples_in_a_weight_of_zero_and_in_the_decay(rng):
    R, weights = ref.cloud(rng, 4, 1), rng.uniform(0.5, 1.5, (4, 1))

    def f(R, weights, decay):
        return online.mean(scanned(R, weights, decay))

    check_forward_over_reverse(f, [R, weights, np.array(0.7)], rng)
    weights[2] = 0
    rate = np.eye(4)[:, 2:3]
    found = jax.jit(lambda x: jax.jvp(lambda x: f(R, x, 1.0), (x,), (rate,))[1])(weights)
    ahead, here = (ref.projected_mean(R[:, 0], x[:, 0]) for x in (weights + 1e-7 * rate, weights))
    close(found, (ahead - here) / 1e-7, 1e-6)


@pytest.mark.exhaustive
def test_strict_modes_vmap_and_a_bad_mean_with_no_gradient(rng):
    R = ref.cloud(rng, 2, 3).astype(np.float32)
    R[1, 0] = np.nan

    def loss(R, decay):
        state = online.update(online.init(dtype=np.float32), R, decay=decay)
        return jnp.nansum(online.mean(state)[0])

    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        values, (rates, _) = jax.jit(jax.vmap(jax.value_and_grad(loss, (0, 1))))(R, np.ones(2))
    close(values[0], ref.projected_mean(R[0].astype(float))[0].sum(), 1e-6)
    assert np.abs(rates[0]).max() > 0.01
    assert not rates[1].any()
    assert status(jax.jit(lambda x: online.update(online.init(), R[0], decay=x))(1.5)) == 4


@pytest.mark.exhaustive
@pytest.mark.optimized
def test_twenty_million_updates_of_one_sample(rng):
    """The samples move late, after a plain sum of float32 would have stalled."""
    R = ref.cloud(rng, 2, 1000).astype(np.float32)
    early, count = 17_000_000, 20_000_000

    def step(k, state):
        return online.update(state, jnp.asarray(R)[(k >= early).astype(int), k % 1000][None])

    state = jax.jit(lambda x: jax.lax.fori_loop(0, count, step, x))(online.init(dtype=np.float32))
    weights = np.repeat([early, count - early], 1000)
    expected = ref.projected_mean(R.reshape(-1, 3, 3).astype(float), weights)
    assert ref.angle_between(np.asarray(online.mean(state), float), expected) < 1e-6
    assert state.sums[9] == count


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda s, R: online.update(R, s), TypeError, "`state` must be a rotjax.online.State"),
        (lambda s, R: online.update(s, R[0]), ValueError, "`R` must have a batch axis"),
        (lambda s, R: online.update(s, R[None]), ValueError, "must broadcast to the batch shape"),
        (lambda s, R: online.update(s, R, decay=1.1), ValueError, "`decay` must be from 0 to 1"),
        (lambda s, R: online.merge(s, online.init(2)), ValueError, "one batch shape and type"),
        (lambda s, R: online.mean(s._replace(sums=R)), ValueError, "`state` must have shapes"),
        (lambda s, R: online.init(dtype=int), TypeError, "`dtype` must be a floating type"),
    ],
)
def test_what_is_known_at_once_raises(rng, call, error, words):
    with pytest.raises(error, match=words):
        call(online.init(), ref.cloud(rng, 2))
