"""Find the rotations of a pose graph's nodes from those on its edges, and certify them."""

import time
from collections.abc import Callable
from typing import Any

import g2o
import jax
import numpy as np
import output

import rotjax
from rotjax import graph


def simulate(laps: int = 20, size: int = 50) -> g2o.PoseGraph:
    """A camera that goes round and round, and also sees where it was one lap before."""
    rng, count = np.random.default_rng(0), laps * size
    edges = np.array([(i, i + ahead) for ahead in (1, 2, size) for i in range(count - ahead)])
    truth = rotjax.from_quat(rng.normal(size=(count, 4)))
    noise = rotjax.exp(np.radians(3) * rng.normal(size=(len(edges), 3)))
    R = truth[edges[:, 0]].mT @ truth[edges[:, 1]] @ noise
    return g2o.PoseGraph(np.asarray(rotjax.to_quat(R)), edges, list(map(str, range(count))))


def timed(what: str, job: Callable[[], Any]) -> Any:
    print(f"{what} ...", end="", flush=True)
    start = time.perf_counter()
    result = jax.block_until_ready(job())
    print(f" {time.perf_counter() - start:.2f} s")
    return result


def draw(edges: np.ndarray, degrees: np.ndarray, path: str) -> None:
    picture = output.figure(9, 4)
    spread, where = picture.subplots(1, 2)
    spread.hist(degrees, bins=60, range=(0, 1.01 * degrees.max() + 1e-9), log=True)
    spread.set(xlabel="residual (°)", ylabel="edges", title="how well the edges fit")
    order = np.argsort(degrees)
    dots = where.scatter(*np.sort(edges[order]).T, c=degrees[order], s=5)
    where.set(xlabel="first node", ylabel="second node", title="where they are, the worst on top")
    picture.colorbar(dots, label="residual (°)")
    output.save(picture, path)


def main() -> None:
    parser = output.parser(__doc__, "average_graph.png")
    parser.add_argument("path", nargs="?", help="a g2o file; every edge gets the same weight")
    parser.add_argument("--threshold", type=float, help="for outliers, in degrees")
    options = parser.parse_args()
    if options.threshold is not None and not options.threshold > 0:
        parser.error("--threshold must be positive")
    threshold = options.threshold and np.radians(options.threshold)

    quaternions, edges, ids = simulate() if options.path is None else g2o.read(options.path)
    print(f"{len(ids):,} nodes and {len(edges):,} edges; node {ids[0]} is the anchor")
    R = np.asarray(rotjax.from_quat(quaternions))
    plan = timed("planning", lambda: graph.plan(edges, len(ids)))
    for what in ("compiling and solving", "solving again"):
        X, info = timed(
            what,
            lambda: graph.synchronize(
                R, edges, len(ids), threshold=threshold, plan=plan, return_info=True
            ),
        )
    print(f"{rotjax.Status(int(info.status)).name} after {info.iterations} steps")

    X = np.asarray(X)
    if (lost := ~np.isfinite(X).all((1, 2))).any():
        print(f"the anchor cannot reach {lost.sum():,} nodes, such as {ids[lost.argmax()]}")
    R, edges = (x[~lost[edges[:, 0]]] for x in (R, edges))
    predicted, found = X[edges[:, 0]] @ R, X[edges[:, 1]]
    print(f"cost: {((predicted - found) ** 2).sum():.10g}")
    if threshold:
        print("certificate: there is none for the cost with a threshold")
    elif np.isfinite(bound := timed("certifying", lambda: graph.certify(X, R, edges))):
        print(f"certificate: no rotations cost less by more than {bound:.1e}")
    else:
        print("certificate: none, so this may be a local minimum")
    draw(edges, np.degrees(np.asarray(rotjax.distance(predicted, found))), options.output)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
