"""What a person with data of many sizes meets: first calls, and Python loops outside `jit`."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from operator import attrgetter

import jax
import numpy as np

import rotjax

from .. import inputs
from ..harness import Function, Jobs, Row, Runner, compare, eager

NAMES = "log projected_mean karcher_mean geodesic_median rigid.align_points graph.synchronize"


def call(name: str, size: int) -> tuple[Function, list[np.ndarray]]:
    """In a graph, each node is linked to the next four."""
    f, R = attrgetter(name)(rotjax), inputs.rotations(size, noise=0.3)
    if name == "graph.synchronize":
        edges = np.array([(i, (i + k) % size) for i in range(size) for k in range(1, 5)], "int32")
        return partial(f, num_nodes=size), [inputs.on_edges(edges, size, 0.02), edges]
    return f, [R[:, 0].copy(), R[:, 1].copy()] if name == "rigid.align_points" else [R]


def two_passes(name: str, sizes: list[int]) -> tuple[float, float, int]:
    """The seconds of a first and of a second pass, and the programs that were compiled."""
    jax.config.update("jax_enable_compilation_cache", False)
    calls, events = [call(name, n) for n in sizes], []
    jax.jit(lambda x: -x)(1.0)  # starts the compiler
    listen: Function = jax.monitoring.register_event_duration_secs_listener
    listen(lambda event, *_, **__: events.append(event))
    loop = Runner(lambda: [jax.block_until_ready(f(*arrays)) for f, arrays in calls])
    return loop.run()[1], loop.run()[1], sum("backend_compile" in x for x in events)


def measure(name: str) -> Row:
    """The warm call is just above a size that rotjax pads to, where that costs the most."""
    sizes, worst = np.geomspace(3, 3800, 200).astype(int) + np.arange(200), 257
    if name == "graph.synchronize":
        sizes, worst = np.linspace(20, 200, 30).astype(int), 65
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
        one, loop = fresh.map(two_passes, [name] * 2, [[100], sizes.tolist()])
    f, arrays = call(name, worst)
    warm = compare(eager(f, *arrays), {"under jit": partial(eager, jax.jit(f), *arrays)}, view=None)
    row = {"First call (s)": one[0], "Programs": loop[2], "The loop (s)": loop[0]}
    return row | {"The loop again (ms)": 1e3 * loop[1], **warm}


def jobs() -> Jobs:
    for name in NAMES.split():
        yield name, partial(measure, name)
