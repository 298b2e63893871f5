"""Compile a function for a GPU that is not there, and add up what its kernels read and write."""

import math
import re
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import jax
from jax.experimental import topologies

# An A100 with 80 GB, by NVIDIA's figures.
LIMITS = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 80 * 10**9,
    "memory_bandwidth": 2039 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 1024,
    "shared_memory_per_block_optin": 163 * 1024,
    "shared_memory_per_core": 164 * 1024,
}
NO_KERNEL = ("bitcast", "constant", "get-tuple-element", "opt-barrier", "parameter", "tuple")
CONTROL_FLOW = ("call", "conditional", "while")


class Count(NamedTuple):
    """Traffic is in units of the function's arguments and results, so 1 is the least."""

    once: float  # outside loops
    step: float  # in one pass through every loop
    kernels: int  # launched outside loops
    step_kernels: int
    inner_step: float  # the part of `step` that is in loops within loops


class Instruction(NamedTuple):
    size: int  # of its result, in bytes
    operation: str
    operands: set[str]
    mentions: list[str]  # among them the computations that it calls


Computation = dict[str, Instruction]


def count(f: Callable[..., Any], *arguments: Any) -> Count:
    """Only the shapes and types of the arguments matter."""
    placed = [jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=_on_gpu()) for x in arguments]
    lowered = jax.jit(lambda *x: f(*x)).lower(*placed)
    least = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves((placed, lowered.out_info)))
    launches = list(_launches(_parse(lowered.compile().as_text() or ""), "ENTRY", depth=0))
    once, step = ([size for size, depth in launches if (depth > 0) == x] for x in (False, True))
    inner = sum(size for size, depth in launches if depth > 1)
    return Count(sum(once) / least, sum(step) / least, len(once), len(step), inner / least)


@cache
def _on_gpu() -> jax.sharding.Sharding:
    jax.devices()  # which loads the compiler's plugin
    limits = " ".join(f"{name}: {value}" for name, value in LIMITS.items())
    description = (
        'platform_name: "CUDA" device_description_str: "A100" '
        "runtime_version { major: 12 minor: 8 } dnn_version_info { major: 9 minor: 7 } "
        f"gpu_device_info {{ cuda_compute_capability {{ major: 8 }} {limits} }}"
    )
    machine = topologies.get_topology_desc(
        "gpu", "cuda", target_config=description, topology="1x1x1"
    )
    return jax.sharding.SingleDeviceSharding(machine.devices[0])


def _parse(hlo: str) -> dict[str, Computation]:
    program: dict[str, Computation] = {}
    for line in hlo.splitlines():
        if header := re.match(r"(ENTRY|%\S+) .*\{$", line):
            computation = program[header[1]] = {}
        elif parts := re.match(
            r" +(?:ROOT )?(%\S+) = (.+?) ([a-z][a-z0-9-]*)\(([^)]*)\)(.*)", line
        ):
            name, shape, operation, operands, rest = parts.groups()
            computation[name] = Instruction(
                _size(shape), operation, {*_names(operands)}, _names(rest)
            )
    return program


def _names(text: str) -> list[str]:
    return re.findall(r"%[\w.-]+", text)


def _size(shape: str) -> int:
    return sum(
        int(bits or 8) * math.prod(map(int, re.findall(r"\d+", lengths))) // 8
        for bits, lengths in re.findall(r"[a-z](\d*)\[([\d,]*)\]", shape)
    )


def _launches(program: dict[str, Computation], name: str, depth: int) -> Iterator[tuple[int, int]]:
    """For each kernel, its bytes and how many loops it is in. An operand counts as read whole."""
    computation = program[name]
    for size, operation, operands, mentions in computation.values():
        if operation in CONTROL_FLOW:
            for called in filter(program.__contains__, mentions):
                yield from _launches(program, called, depth + (operation == "while"))
        elif operation not in NO_KERNEL:
            yield size + sum(computation[x].size for x in operands), depth
