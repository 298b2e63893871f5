"""Find the rotations of a pose graph's nodes from those on its edges, and certify them."""

import argparse
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import files
import jax
import numpy as np
import output

import rotjax
from rotjax import Status, graph, io, rigid

MAX_ITER = 100


def simulate(laps: int = 20, size: int = 50) -> io.PoseGraph:
    """A camera that goes round and round, and also sees where it was one lap before."""
    rng, count = np.random.default_rng(0), laps * size
    edges = np.array([(i, i + ahead) for ahead in (1, 2, size) for i in range(count - ahead)])
    truth = rotjax.from_quat(rng.normal(size=(count, 4)))
    noise = rotjax.exp(np.radians(3) * rng.normal(size=(len(edges), 3)))
    R = rotjax.compose(truth[edges[:, 0]].mT, rotjax.compose(truth[edges[:, 1]], noise))
    nodes, measurements = np.tile(np.eye(4), (count, 1, 1)), rigid.from_parts(R, np.zeros(3))
    information = np.tile(np.eye(6), (len(edges), 1, 1))
    return io.PoseGraph(np.arange(count), nodes, edges, np.asarray(measurements), information)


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


def read(path: str) -> io.PoseGraph:
    with files.reporting():
        found = io.read_g2o(path)
    if not len(found.edges):
        sys.exit(f"error: {path}: no line holds an edge")
    return found


def rotation_information(found: io.PoseGraph) -> np.ndarray:
    """What each edge says of its rotation while its translation is unknown: a Schur complement."""
    H = found.information
    H = H[:, :3, :3] - H[:, :3, 3:] @ np.linalg.pinv(H[:, 3:, 3:], hermitian=True) @ H[:, 3:, :3]
    # A planar edge says nothing of tilts, so a solution could leave the plane at no cost.
    is_planar = ~found.information[:, :2].any((1, 2), keepdims=True)
    return np.where(is_planar, H[:, 2:, 2:] * np.eye(3), H)


def held_nodes(found: io.PoseGraph) -> np.ndarray:
    """Those that the file fixes, or else the first one that has an edge."""
    linked = np.unique(found.edges)
    fixed = linked[:0] if found.fixed is None else linked[found.fixed[linked]]
    return fixed if len(fixed) else linked[:1]


def threshold_in_radians(text: str) -> float | str:
    if text != "auto" and not float(text) > 0:
        raise argparse.ArgumentTypeError("it must be positive, or auto")
    return text if text == "auto" else np.radians(float(text))


def main() -> None:
    parser = output.parser(__doc__, "average_graph.png")
    parser.add_argument("path", nargs="?", help="a g2o file")
    parser.add_argument(
        "--threshold", type=threshold_in_radians, help="for outliers: degrees, or auto"
    )
    parser.add_argument(
        "--information", action="store_true", help="weigh the edges by their information matrices"
    )
    parser.add_argument("--save", help="a g2o file for the result; positions stay as they are")
    options = parser.parse_args()
    files.refuse_to_overwrite(options)

    found = simulate() if options.path is None else read(options.path)
    ids, held, threshold = found.ids, held_nodes(found), options.threshold
    print(f"{len(ids):,} nodes and {len(found.edges):,} edges; node {ids[held[0]]} is the anchor")
    nodes = np.where(np.isnan(found.nodes), np.eye(4), found.nodes)

    # The held nodes become one, and their own rotations move into their edges.
    is_held = np.isin(np.arange(len(ids)), held)
    frames = np.where(is_held[:, None, None], nodes[:, :3, :3], np.eye(3))
    merged = np.where(is_held, held[0], np.arange(len(ids)))
    first, second = frames[found.edges.T]
    R, edges = first @ found.measurements[:, :3, :3] @ second.mT, merged[found.edges]
    H = second @ rotation_information(found) @ second.mT if options.information else None

    solve = partial(graph.synchronize, information=H, threshold=threshold, anchor=held[0])
    for what in ("compiling and solving", "solving again"):
        X, info = timed(
            what, partial(solve, R, edges, len(ids), max_iter=MAX_ITER, return_info=True)
        )
    X = np.asarray(X)
    if np.isnan(X).all():
        sys.exit("error: an information matrix has a negative eigenvalue; leave out --information")
    lost = np.isnan(X[merged, 0, 0])
    # Merging left the other held nodes without edges, which is no fault of the graph.
    status = Status(int(info.status))
    if status == Status.DISCONNECTED and not lost.any():
        status = Status.OK if info.iterations < MAX_ITER else Status.NOT_CONVERGED
    print(f"{status.name} after {info.iterations} steps")
    if lost.any():
        print(f"the anchor cannot reach {lost.sum():,} nodes, such as {ids[lost.argmax()]}")

    kept = ~lost[edges[:, 0]]
    predicted, solved = X[edges[kept, 0]] @ R[kept], X[edges[kept, 1]]
    v = np.asarray(rotjax.to_quat(predicted.mT @ solved))[:, :3]
    print(f"cost: {8 * (v * (v if H is None else (H[kept] * v[:, None]).sum(2))).sum():.10g}")
    certify = partial(graph.certify, X, R, edges, where=kept, information=H)
    if threshold == "auto":
        chosen = graph.auto_threshold(X, R, edges, where=kept)
        print(f"the threshold was {np.degrees(chosen):.3g} degrees")
    if threshold:
        print("certificate: there is none for the cost with a threshold")
    elif np.isfinite(bound := timed("certifying", certify)):
        print(f"certificate: no rotations cost less by more than {bound:.1e}")
    else:
        print("certificate: none, so this may be a local minimum")

    nodes[:, :3, :3] = X[merged] @ frames
    nodes[lost] = found.nodes[lost]
    if options.save and (unplaced := np.isnan(found.nodes[~lost, 0, 0]).sum()):
        print(f"{unplaced:,} nodes have no vertex, so they are saved at the origin")
    files.save(io.write_g2o, options.save, found._replace(nodes=nodes))
    draw(
        found.edges[kept],
        np.degrees(np.asarray(rotjax.distance(predicted, solved))),
        options.output,
    )


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
