"""Compile for an A100 that is not there, and add up what the kernels would read and write."""

import math
import re
from collections.abc import Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies

import rotjax

from .. import peers
from ..harness import Function, Jobs, Row, with_gradient
from .functions import arguments, versions

# With 80 GB, by NVIDIA's figures.
A100 = f"""
platform_name: "CUDA" device_description_str: "A100"
runtime_version {{ major: 12 minor: 8 }} dnn_version_info {{ major: 9 minor: 7 }}
gpu_device_info {{
  cuda_compute_capability {{ major: 8 }} core_count: 108 fpus_per_core: 64 clock_rate_ghz: 1.41
  device_memory_size: {80 * 10**9} memory_bandwidth: {2039 * 10**9} l2_cache_size: {40 * 2**20}
  threads_per_warp: 32 threads_per_block_limit: 1024 threads_per_core_limit: 2048
  block_dim_limit_x: {2**31 - 1} block_dim_limit_y: {2**16 - 1} block_dim_limit_z: {2**16 - 1}
  registers_per_block_limit: {2**16} registers_per_core_limit: {2**16}
  shared_memory_per_block: {48 * 1024} shared_memory_per_block_optin: {163 * 1024}
  shared_memory_per_core: {164 * 1024}
}}"""
INSTRUCTION = re.compile(r" +(?:ROOT )?(%\S+) = (.+?) ([a-z][a-z0-9-]*)\(([^)]*)\)(.*)")
NAME = re.compile(r"%[\w.-]+")
NO_KERNEL = ("bitcast", "constant", "get-tuple-element", "opt-barrier", "parameter", "tuple")
CONTROL_FLOW = ("call", "while")  # not a conditional, whose branches only hard input takes
N = 2**20
VECTORS, MATRICES, SETS = (N, 3), (N, 3, 3), (N // 64, 64, 3, 3)
JOBS: dict[str, list[tuple[int, ...]]] = {
    "exp": [VECTORS],
    "log": [MATRICES],
    "distance": [MATRICES, MATRICES],
    "project": [MATRICES],
    "projected_mean": [SETS],
    "karcher_mean": [SETS],
}


class Count(NamedTuple):
    """Traffic is in units of the function's arguments and results, so 1 is the least."""

    once: float  # outside loops
    step: float  # in one pass through every loop
    kernels: int  # launched outside loops
    step_kernels: int
    inner_step: float  # the part of `step` that is in loops within loops


def count(f: Function, *arrays: Any) -> Count:
    """Only the shapes and types of the arrays matter."""
    placed = [jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=_on_gpu()) for x in arrays]
    lowered = jax.jit(lambda *x: f(*x)).lower(*placed)
    least = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves((placed, lowered.out_info)))
    hlo = lowered.compile().as_text() or ""
    bodies = dict(re.findall(r"^(ENTRY|%\S+) [^\n]*\{\n(.*?)^\}", hlo, re.M | re.S))
    launches = list(_launches(bodies, "ENTRY", depth=0))
    once, step = ([size for size, depth in launches if (depth > 0) == x] for x in (False, True))
    inner = sum(size for size, depth in launches if depth > 1)
    return Count(sum(once) / least, sum(step) / least, len(once), len(step), inner / least)


@cache
def _on_gpu() -> jax.sharding.Sharding:
    jax.devices()  # which loads the compiler's plugin
    machine = topologies.get_topology_desc("gpu", "cuda", target_config=A100, topology="1x1x1")
    return jax.sharding.SingleDeviceSharding(machine.devices[0])


def _size(shape: str) -> int:
    return sum(
        int(bits or 8) * math.prod(map(int, re.findall(r"\d+", lengths))) // 8
        for bits, lengths in re.findall(r"[a-z](\d*)\[([\d,]*)\]", shape)
    )


def _launches(bodies: dict[str, str], name: str, depth: int) -> Iterator[tuple[int, int]]:
    """For each kernel, its bytes and how many loops it is in. An operand counts as read whole."""
    sizes = {}
    for result, shape, operation, operands, rest in INSTRUCTION.findall(bodies[name]):
        sizes[result] = _size(shape)
        if operation in CONTROL_FLOW:
            for called in filter(bodies.__contains__, NAME.findall(rest)):
                yield from _launches(bodies, called, depth + (operation == "while"))
        elif operation not in (*NO_KERNEL, "conditional"):
            yield sizes[result] + sum(sizes[x] for x in set(NAME.findall(operands))), depth


def measure(f: Function, job: str, gradient: bool = False) -> Count:
    shapes = [jax.ShapeDtypeStruct(shape, "float32") for shape in JOBS[job]]
    if gradient:
        return count(with_gradient(f), *shapes, jax.eval_shape(f, *shapes))
    return count(f, *shapes)


def on_a_graph() -> Count:
    """Ten edges to a node, from a guess. Its loops make the tree and the levels, then solve."""
    shapes = (MATRICES, "float32"), ((N, 2), "int32"), ((N // 10, 3, 3), "float32")
    arrays = (jax.ShapeDtypeStruct(*x) for x in shapes)
    return count(lambda R, edges, X: rotjax.graph.synchronize(R, edges, len(X), init=X), *arrays)


def of_entry(entry: Any, f: Function) -> Count:
    """For 2¹⁸ items without weights."""
    arrays = [x for x, kind in zip(arguments(entry, 2**18), entry.kinds) if kind != "weights"]
    return count(lambda *x: f(*x, *[None] * (len(entry.kinds) - len(x))), *arrays)


def as_row(counter: Function, *given: Any) -> Row:
    return counter(*given)._asdict()


def jobs() -> Jobs:
    # The compiler has no library of linear algebra, which rules out the peers' SVD and eigh.
    libraries = {
        "rotjax": vars(rotjax),
        "jaxlie": peers.in_jaxlie(from_sample=True),
        "jax.scipy": {job: peers.JAX_SCIPY[job] for job in ("exp", "log", "distance")},
        "arccos": {"distance": peers.arccos_distance},
    }
    for job in JOBS:
        for name, f in ((name, x[job]) for name, x in libraries.items() if job in x):
            yield f"core, {job}, value, {name}", partial(as_row, measure, f, job)
            if job != "karcher_mean" or name == "rotjax":  # a `while_loop` has no gradient
                yield f"core, {job}, gradient, {name}", partial(as_row, measure, f, job, True)
    yield "core, graph.synchronize, value, rotjax", partial(as_row, on_a_graph)
    for name, entry, calls in versions():
        for version, f in calls.items() if not re.search("svd|4d", name) else ():
            yield f"catalog, {name}, {version}", partial(as_row, of_entry, entry, f)
