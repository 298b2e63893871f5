"""Pose graphs beside GTSAM's Shonan averaging, photo collections beside COLMAP, a large graph."""

from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

import rotjax
from rotjax import graph

from .. import inputs
from ..harness import Jobs, Row, Runner, compare, eager, jitted, nbytes, optional, settings


def shonan(gtsam: Any, R: np.ndarray, edges: np.ndarray, certified: bool) -> Runner:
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
    start = gtsam.InitializePose3.initializeOrientations
    return Runner(lambda: solver.run(start(poses), 3, highest)[0])


def pose_graph(path: Path, certified: bool) -> Row:
    found = rotjax.io.read_g2o(path)
    R, edges, size = found.measurements[:, :3, :3], found.edges, len(found.ids)

    def cost(X: Any) -> np.ndarray:
        """The solvers fix the frame differently, so their costs are compared."""
        if hasattr(X, "atRot3"):
            X = np.array([X.atRot3(k).matrix() for k in range(size)])
        return ((X[edges[:, 0]] @ R - X[edges[:, 1]]) ** 2).sum()

    given = R, edges, graph.plan(edges, size)
    solver = jitted(lambda R, edges, plan: graph.synchronize(R, edges, size, plan=plan), *given)

    def with_certificate(*arguments: Any) -> jax.Array:
        X = solver.f(*arguments)
        jax.block_until_ready(graph.certify(X, R, edges))
        return X

    ours = solver._replace(f=with_certificate) if certified else solver
    gtsam = optional("gtsam")
    others = {"Shonan": partial(shonan, gtsam, R, edges, certified)} if gtsam else {}
    X = np.asarray(solver.run()[0])
    bound = {"Bound over cost": float(graph.certify(X, R, edges) / cost(X))}
    return compare(ours, others, view=cost, tolerance=1e-2) | bound  # Shonan stops early


def random_graph(count: int) -> Row:
    """Ten edges to a node, with 0.1 rad of noise on each axis."""
    size = count // 10
    edges = np.random.default_rng(0).integers(size, size=(count, 2), dtype="int32")
    R = inputs.on_edges(edges, size, 0.1)
    ours: Any = jitted(partial(graph.synchronize, num_nodes=size), R, edges)
    used = ours.f.memory_analysis().temp_size_in_bytes + nbytes((R, edges, R[:size]))
    return compare(ours, {}) | {"Memory (MB)": used / 1e6}


def colmap(pycolmap: Any, R: np.ndarray, edges: np.ndarray, size: int) -> Runner:
    """It changes its inputs, so each run gets new ones. Its result is the scene."""
    pycolmap.logging.minloglevel = 2

    def build() -> tuple[Any, Any]:
        scene, pairs = pycolmap.Reconstruction(), pycolmap.PoseGraph()
        lens = {"model": "SIMPLE_PINHOLE", "width": 2, "height": 2, "params": [1, 1, 1]}
        scene.add_camera_with_trivial_rig(pycolmap.Camera(camera_id=1, **lens))
        for k in range(size):
            scene.add_image_with_trivial_frame(pycolmap.Image(image_id=k + 1, camera_id=1))
        for (i, j), turn in zip((edges + 1).tolist(), R):
            relative = pycolmap.Rigid3d(pycolmap.Rotation3d(turn.T), np.zeros(3))
            pairs.add_edge(i, j, pycolmap.PoseGraphEdge(relative))
        return pairs, scene

    def average(pairs: Any, scene: Any) -> Any:
        pycolmap.run_rotation_averaging(pycolmap.RotationEstimatorOptions(), pairs, scene, [])
        return scene

    return Runner(average, build)


def errors(X: np.ndarray, truth: np.ndarray) -> Row:
    """Aligned by the geodesic median. A camera with no truth or no result is left out."""
    offsets = (truth @ X.mT)[np.isfinite(truth + X).all((1, 2))]
    degrees = np.degrees(rotjax.distance(rotjax.geodesic_median(offsets), offsets)).astype(float)
    return {"mean": degrees.mean(), "median": np.median(degrees), "cameras": len(degrees)}


def view_graph(given: Any, dtype: str, **options: Any) -> Row:
    """As a user calls it: from NumPy arrays, and outside `jit`."""
    R, edges, truth = given["R"], given["edges"], given["truth"]
    solve = partial(graph.synchronize, num_nodes=len(truth), **options)
    ours, others = eager(solve, R.astype(dtype), edges), {}
    X, first = ours.run()
    row = {"First call (s)": first, "Errors (degrees)": errors(np.asarray(X), truth)}
    if pycolmap := optional("pycolmap"):
        others["COLMAP"] = partial(colmap, pycolmap, R, edges, len(truth))
        scene, X = others["COLMAP"]().run()[0], np.full(truth.shape, np.nan)
        for k in scene.reg_image_ids():
            X[k - 1] = scene.images[k].cam_from_world().rotation.matrix().T
        row["COLMAP's errors"] = errors(X, truth)
    return compare(ours, others, view=None) | row


def jobs() -> Jobs:
    for path in (x for x in settings.files if x.suffix != ".npz"):
        yield f"{path.stem}, solved, float64", partial(pose_graph, path, certified=False)
        yield f"{path.stem}, certified, float64", partial(pose_graph, path, certified=True)
    for path in (x for x in settings.files if x.suffix == ".npz"):
        given = dict(np.load(path))
        ways: dict[str, Any] = {"5°": {"threshold": np.radians(5)}, "auto": {"threshold": "auto"}}
        if "information" in given:
            ways["information"] = {"information": given["information"]}
        for way, options in ways.items():
            for dtype in ("float32", "float64"):
                yield f"{path.stem}, {way}, {dtype}", partial(view_graph, given, dtype, **options)
    count = min(4 * settings.size, 10**6)
    yield f"random, {count} edges, float32", partial(random_graph, count)
