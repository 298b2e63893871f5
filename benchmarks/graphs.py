"""Time `rotjax.graph` beside GTSAM's Shonan averaging, and beside a batched spectral method."""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import inputs
import jax
import jax.numpy as jnp
import numpy as np
import report
from timing import Comparison, Runner, interleaved, jitted

import rotjax
from rotjax import graph

try:
    import gtsam
except ImportError:
    gtsam = None  # type: ignore[assignment, unused-ignore]


def simulated(edges: np.ndarray, size: int, dtype: str, graphs: int = 1) -> np.ndarray:
    """Their rotations, with 0.1 rad of noise on each axis."""
    truth = inputs.rotations(graphs * size, dtype).reshape(graphs, size, 3, 3)
    noise = rotjax.exp(0.1 * inputs.vectors(graphs * len(edges), dtype).reshape(graphs, -1, 3))
    return np.asarray(truth[:, edges[:, 0]].mT @ truth[:, edges[:, 1]] @ noise)


def shonan(R: np.ndarray, edges: np.ndarray, certified: bool) -> Callable[[], Any]:
    """From GTSAM's chordal start, which is faster than a random one. Its inputs are built ahead."""
    poses, turns = gtsam.NonlinearFactorGraph(), []
    three, six = (gtsam.noiseModel.Unit.Create(n) for n in (3, 6))
    for (i, j), turn in zip(edges.tolist(), map(gtsam.Rot3, R)):
        poses.add(gtsam.BetweenFactorPose3(i, j, gtsam.Pose3(turn, np.zeros(3)), six))
        turns.append(gtsam.BinaryMeasurementRot3(i, j, turn, three))
    poses.add(gtsam.PriorFactorPose3(0, gtsam.Pose3(), six))
    options = gtsam.ShonanAveragingParameters3(gtsam.LevenbergMarquardtParams.CeresDefaults())
    options.setCertifyOptimality(certified)
    solver, highest = gtsam.ShonanAveraging3(turns, options), 10 if certified else 3
    return lambda: solver.run(gtsam.InitializePose3.initializeOrientations(poses), 3, highest)[0]


def from_file(path: Path, rounds: int) -> list[str]:
    found = rotjax.io.read_g2o(path)
    R, edges, size = found.measurements[:, :3, :3], found.edges, len(found.ids)

    def cost(X: np.ndarray) -> float:
        return ((X[edges[:, 0]] @ R - X[edges[:, 1]]) ** 2).sum()

    start = time.perf_counter()
    plan = graph.plan(edges, size)
    planning = time.perf_counter() - start
    ours = jitted(
        lambda R, edges, plan: graph.synchronize(R, edges, size, plan=plan), R, edges, plan
    )
    runners = {"solve": ours, "certify": Runner(lambda: graph.certify(ours.call(), R, edges))}
    least, excess = cost(np.asarray(ours.call())), ""
    if gtsam:
        runners |= {f"Shonan {x}": Runner(shonan(R, edges, x == "certify")) for x in runners}
        found = runners["Shonan solve"].call()
        excess = (
            f"{cost(np.array([found.atRot3(k).matrix() for k in range(size)])) / least - 1:.0e}"
        )
    seconds = interleaved(runners, rounds)
    row = [path.stem, report.ms(planning), f"{ours.compile_seconds:.1f}"]
    for job in ("solve", "certify"):
        ratio = f"{seconds[f'Shonan {job}'] / seconds[job]:.1f}×" if gtsam else ""
        row += [report.ms(seconds[job]), ratio]
    return [*row, f"{runners['certify'].call() / least:.0e}", excess]


def spectral(R: jax.Array, edges: jax.Array, size: int) -> jax.Array:
    """The top three eigenvectors of each graph's block matrix, rounded by `rotjax.project`."""
    blocks = jnp.zeros((len(R), size, size, 3, 3), R.dtype).at[:, edges[:, 0], edges[:, 1]].add(R)
    whole = blocks.swapaxes(2, 3).reshape(len(R), 3 * size, 3 * size)
    top = jnp.linalg.eigh(whole)[1][..., -3:].reshape(len(R), size, 3, 3)
    handedness = jnp.sign((top[:, 0, 0] * jnp.cross(top[:, 0, 1], top[:, 0, 2])).sum(-1))
    X = rotjax.project(handedness[:, None, None, None] * top.mT)
    return rotjax.compose(X[:, :1].mT, X)


def small_graphs() -> Iterator[Comparison]:
    edges = np.transpose(np.triu_indices(8, 1))
    for dtype in ("float32", "float64"):
        R = simulated(edges, 8, dtype, graphs=1024)
        ours = jitted(partial(graph.synchronize, num_nodes=8), R, edges)
        theirs = jitted(partial(spectral, size=8), R, edges)
        if not np.abs(ours.call() - theirs.call()).max() < 0.01:
            raise SystemExit("error: the spectral method differs from rotjax")
        yield Comparison(f"1,024 complete graphs of 8 nodes, {dtype}", ours, "eigh", theirs)


def large_graph(count: int, rounds: int) -> list[str]:
    size = count // 10
    edges = np.random.default_rng(0).integers(size, size=(count, 2), dtype="int32")
    R = simulated(edges, size, "float32")[0]
    solve = partial(graph.synchronize, num_nodes=size, return_info=True)
    runner = jitted(solve, R, edges)
    X, _ = runner.call()
    start = rotjax.compose(X, rotjax.exp(0.1 * inputs.vectors(size, "float32", seed=1)))
    steps = jitted(lambda R, edges, X: solve(R, edges, init=X), R, edges, start)
    seconds = interleaved({"whole": runner, "steps": steps}, rounds)
    step = seconds["steps"] / (steps.call()[1].iterations + 1)
    memory = jax.jit(solve).lower(R, edges).compile().memory_analysis()
    assert memory is not None
    total = memory.temp_size_in_bytes + memory.argument_size_in_bytes + memory.output_size_in_bytes
    return [f"{count:,}", report.ms(seconds["whole"]), report.ms(step), f"{total / 1e6:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", type=Path, help="pose graphs in the g2o format")
    parser.add_argument("--size", type=int, default=10**6, help="edges of the largest graph (10^6)")
    parser.add_argument("--rounds", type=int, default=5, help="turns for each library (5)")
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    if gtsam is None:
        report.progress("GTSAM is not installed, so Shonan averaging is left out")
    print(report.setting())

    header = ["Graph", "Plan (ms)", "Compile (s)", "Solve (ms)", "Shonan over it"]
    header += ["Certified (ms)", "Shonan over it", "Bound over cost", "Shonan's excess cost"]
    print(
        report.table(
            "Pose graphs, float64", header, [from_file(x, options.rounds) for x in options.files]
        )
    )
    print(report.comparisons("Small graphs", small_graphs(), options.rounds))
    rows = [large_graph(count, options.rounds) for count in (options.size // 10, options.size)]
    header = ["Edges", "Solve (ms)", "Newton step (ms)", "Memory (MB)"]
    print(report.table("Random graphs with ten edges to a node, float32", header, rows))


if __name__ == "__main__":
    main()
