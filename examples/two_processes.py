"""Average one array of rotations whose halves live in two processes on this machine."""

import argparse
import os
import socket
import subprocess
import sys
import time

import jax
import numpy as np
from jax.sharding import NamedSharding, PartitionSpec

import rotjax

PROCESSES, SAMPLES_EACH = 2, 100_000


def samples(process: int) -> np.ndarray:
    """One process's share. The shares have different centres, so neither could answer alone."""
    noise = 0.2 * np.random.default_rng(process).normal(size=(SAMPLES_EACH, 3))
    return np.asarray(rotjax.exp(noise + np.array([0.5 * process, 0.2, 0])))


def work(process: int, port: int) -> None:
    # On JAX 0.12.1, programs from a persistent cache leave CPU processes waiting for each other.
    jax.config.update("jax_enable_compilation_cache", False)
    address = f"127.0.0.1:{port}"
    jax.distributed.initialize(
        address, PROCESSES, process, coordinator_bind_address=address, initialization_timeout=60
    )
    mesh, by_sample = jax.make_mesh((jax.device_count(),), ("samples",)), PartitionSpec("samples")
    R = jax.make_array_from_process_local_data(NamedSharding(mesh, by_sample), samples(process))
    mean = np.asarray(rotjax.karcher_mean(R))  # only sums of a few numbers cross over

    # The same in a function that sees only its own share, as a data-parallel step does.
    @jax.jit
    @jax.shard_map(mesh=mesh, in_specs=by_sample, out_specs=PartitionSpec())
    def from_shares(share: jax.Array) -> jax.Array:
        return rotjax.karcher_mean(share, axis_name="samples")

    means = np.stack([mean, np.asarray(from_shares(R))])

    if process == 0:
        alone = rotjax.karcher_mean(np.concatenate([samples(k) for k in range(PROCESSES)]))
        gap = float(rotjax.distance(means, alone).max())
        print(f"{len(R):,} rotations in {jax.process_count()} processes")
        print(f"their Karcher mean, as a rotation vector: {np.asarray(rotjax.log(mean))}")
        print(f"distance from the answer of one process: {gap:.1e} rad")
    jax.distributed.shutdown()


def launch() -> None:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    # The workers talk over loopback, which a proxy would divert.
    environment = {k: v for k, v in os.environ.items() if not k.lower().endswith("_proxy")}
    environment["JAX_PLATFORMS"] = "cpu"
    print(f"starting {PROCESSES} processes", flush=True)
    workers = [
        subprocess.Popen([sys.executable, __file__, "--worker", str(k), str(port)], env=environment)
        for k in range(PROCESSES)
    ]
    try:
        while None in (codes := [worker.poll() for worker in workers]) and not any(codes):
            time.sleep(0.1)
    finally:
        for worker in workers:
            worker.kill()
    if any(codes):
        sys.exit("error: a worker failed")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--worker", nargs=2, type=int, help=argparse.SUPPRESS)
    worker = parser.parse_args().worker
    if worker is None:
        launch()
    else:
        work(*worker)
