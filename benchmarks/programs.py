"""Compile and run whole programs, written with rotjax, with jaxlie and in plain JAX."""

import argparse
import statistics
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import report
from jax import Array, lax
from jaxlie import SO3
from timing import Runner, interleaved, jitted
from workloads import OURS, PROGRAMS, Job, Library, error, take


def rodrigues(w: Array) -> Array:
    angle = jnp.sqrt((w * w).sum(-1) + 1e-12)[..., None, None]
    skew = jnp.cross(jnp.eye(3, dtype=w.dtype), w[..., None, :])
    across = 0.5 * (jnp.sin(angle / 2) / (angle / 2)) ** 2
    return jnp.eye(3, dtype=w.dtype) + jnp.sin(angle) / angle * skew + across * (skew @ skew)


def plain_log(R: Array) -> Array:
    """It fails near a half turn, which no program meets."""
    skew = R - R.mT
    axis = jnp.stack([skew[..., 2, 1], skew[..., 0, 2], skew[..., 1, 0]], -1)
    length = jnp.sqrt((axis * axis).sum(-1) + 1e-12)
    return axis * (jnp.arctan2(length, jnp.trace(R, 0, -2, -1) - 1) / length)[..., None]


def with_mean(*maps: Any) -> Library:
    """The library with a Karcher mean: a plain descent from the first sample, with no checks."""

    def mean(samples: Any, weights: Array) -> Any:
        def descend(state: tuple[Any, Array]) -> tuple[Any, Array]:
            pull = jnp.average(error(library, state[0], samples), 0, weights)
            return library.compose(state[0], library.exp(pull)), (pull * pull).sum()

        first = take(samples, 0), jnp.ones((), weights.dtype)
        return lax.while_loop(lambda state: state[1] > 1e-12, descend, first)[0]

    library = Library._make((*maps, mean))
    return library


PEERS = {
    "jaxlie": with_mean(SO3.exp, SO3.log, SO3.multiply, SO3.inverse, SO3.apply),
    "plain JAX": with_mean(
        rodrigues,
        plain_log,
        jnp.matmul,
        jnp.matrix_transpose,
        jnp.vectorize(jnp.dot, signature="(n,n),(n)->(n)"),
    ),
}


def compiled(job: Job, rounds: int) -> Runner:
    """With the least time to trace and compile it, from empty caches."""
    attempts = []
    for _ in range(rounds):
        jax.clear_caches()
        attempts.append(jitted(job[0], *job[1]))
    return min(attempts, key=lambda runner: runner.compile_seconds)


def measure(name: str, rounds: int) -> tuple[list[str], list[float]]:
    """The cells of the peers, and for each of ours the ratios in compiling and in running."""
    report.progress(name)
    libraries = OURS | PEERS
    runners = {key: compiled(PROGRAMS[name](x), rounds) for key, x in libraries.items()}
    expected = runners["matrices"].call()
    for key, runner in runners.items():
        if not np.linalg.norm(runner.call() - expected) <= 1e-3 * np.linalg.norm(expected):
            raise AssertionError(f"{name}: {key} computes something else")
    running = interleaved(runners, 3 * rounds)
    compiling = {key: runner.compile_seconds for key, runner in runners.items()}
    ratios = [
        min(times[peer] for peer in PEERS) / times[key]
        for key in OURS
        for times in (compiling, running)
    ]
    return [f"{compiling[key]:.2f}, {1e3 * running[key]:.3g}" for key in libraries], ratios


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PROGRAMS, default=list(PROGRAMS))
    parser.add_argument("--rounds", type=int, default=2, help="compilations of each program (2)")
    options = parser.parse_args()
    if options.rounds < 1:
        parser.error("--rounds must be at least 1")
    found = {name: measure(name, options.rounds) for name in options.only}
    ratios = {name: x for name, (_, x) in found.items()}
    ratios["Geometric mean"] = list(map(statistics.geometric_mean, zip(*ratios.values())))

    times = [[name, *cells] for name, (cells, _) in found.items()]
    title = "Seconds to compile, milliseconds to run"
    print(report.setting() + report.table(title, ["Program", *OURS, *PEERS], times), end="")
    header = ["Program", *(f"{key}: {x}" for key in OURS for x in ("compiling", "running"))]
    rows = [[name, *(f"{ratio:.2f}×" for ratio in x)] for name, x in ratios.items()]
    print(report.table("The best peer's time over rotjax's", header, rows), end="")


if __name__ == "__main__":
    main()
