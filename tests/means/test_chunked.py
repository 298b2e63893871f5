"""Means of files, against those of the same samples in memory."""

import os
import threading
import tracemalloc

import h5py
import jax
import numpy as np
import pytest
import reference as ref
from marks import cases
from precision import strict, x64
from reference import close

import rotjax
from rotjax import Status, chunked_mean, quat

METHODS = cases(["projected", "karcher", "median"], "projected karcher")
IN_MEMORY = {
    "projected": rotjax.projected_mean,
    "karcher": rotjax.karcher_mean,
    "median": rotjax.geodesic_median,
}
N, CHUNK = 100, 16


class Source:
    """No more than a shape and slices. `on_read` may change the rows, or raise."""

    def __init__(self, array, on_read=lambda start, rows: rows):
        self.array, self.shape, self.on_read, self.reads = array, array.shape, on_read, []

    def __getitem__(self, rows):
        self.reads.append(rows)
        return self.on_read(rows.start, self.array[rows])

    @property
    def passes(self):
        return sum(x.start == 0 for x in self.reads)


def stored(kind, path, x):
    if kind == "memmap":
        np.save(path.with_suffix(".npy"), x)
        return np.load(path.with_suffix(".npy"), "r")
    if kind == "h5py":  # in the other byte order, too
        return h5py.File(path, "w").create_dataset("x", data=x.astype(">f8"), compression="gzip")
    zarr = pytest.importorskip("zarr")
    array = zarr.open_array(path, mode="w", shape=x.shape, chunks=(7, *x.shape[1:]), dtype=x.dtype)
    array[:] = x
    return array


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("kind", ["memmap", "h5py", "zarr"])
def test_a_file_has_the_mean_of_its_samples(rng, tmp_path, kind, method):
    R, weights = ref.cloud(rng, N), rng.random(N)
    files = stored(kind, tmp_path / "R", R), stored(kind, tmp_path / "weights", weights)
    found = chunked_mean(*files, method=method, chunk_size=CHUNK)
    ref.assert_is_mean(found, R, weights, method)


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", IN_MEMORY)
def test_hard_sets_end_as_they_do_in_memory(rng, method):
    R, weights = ref.cloud(rng, 10, N, spread=0.2), rng.random((10, N))
    R[0] = ref.cloud(rng, N, spread=0.9)
    R[1, : 3 * CHUNK], weights[1, : 3 * CHUNK] = np.nan, 0  # whole chunks that do not count
    weights[1, 0] = -1e-20  # rounding, though only beside the weights of other chunks
    R[2, -1], weights[3, 50], weights[4] = np.nan, -1, 0
    weights[5] *= np.geomspace(1e300, 1e306, N)
    R[6, ::3] = R[6, 0]  # a median on a sample that every chunk holds
    R[7], weights[7] = R[7, 0] @ ref.about_z(np.sort(rng.exponential(0.4, N))), rng.random(N)
    R[8], weights[8] = np.eye(3), 1
    R[8, -10:] = np.diag([1, -1, -1])  # the projected mean is on a ridge
    R[9, 1:] = R[9, 0] @ ref.exp(1e-9 * rng.normal(size=(N - 1, 3)))
    files = R.swapaxes(0, 1), weights.T
    found, info = chunked_mean(*files, method=method, chunk_size=CHUNK, return_info=True)
    expected, expected_info = IN_MEMORY[method](R, weights, return_info=True)
    assert info.status.tolist()[1:5] == [0, Status.BAD_SAMPLE, Status.BAD_WEIGHT, Status.NO_SAMPLES]
    np.testing.assert_allclose(found, expected, atol=1e-13, rtol=0)
    assert (info.status == expected_info.status).all()
    assert (info.unique == expected_info.unique).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize("method", IN_MEMORY)
def test_quaternions_in_float32_with_weights_that_broadcast(rng, method):
    R, weights = ref.cloud(rng, 2, N), rng.integers(1, 4, N)
    q = np.roll(ref.quat(R), 1, -1).swapaxes(0, 1) * rng.choice([-3, 0.5], (N, 2, 1))
    expected = IN_MEMORY[method](R, weights)
    with x64(False), strict():
        options = {"method": method, "chunk_size": CHUNK, "scalar_first": True}
        for given in (weights, weights[:, None]):
            found = quat.chunked_mean(q, given, **options)
            assert found.dtype == np.float32
            close(ref.from_quat(np.roll(found, -1, -1)), expected, 8 * ref.eps(np.float32))


def test_thousands_of_chunks_lose_no_digits(rng):
    R = ref.about_z(np.sort(rng.exponential(0.3, 3000))).astype("float32")
    found = chunked_mean(R, method="projected", chunk_size=1)
    close(found, ref.projected_mean(R), 4 * ref.eps(np.float32))


@pytest.mark.parametrize("method", METHODS)
def test_passes_are_few_and_a_short_chunk_compiles_nothing(rng, caplog, method):
    R, weights = ref.cloud(rng, N), rng.random(N)
    chunked_mean(R[: 2 * CHUNK], weights[: 2 * CHUNK], method=method, chunk_size=CHUNK)
    with jax.log_compiles():
        chunked_mean(source := Source(R), weights, method=method, chunk_size=CHUNK)
    assert "Compiling" not in caplog.text
    assert source.passes <= {"projected": 1, "karcher": 3, "median": 10}[method]
    assert max(x.stop - x.start for x in source.reads) == CHUNK


def test_chunks_hold_whole_blocks_and_memory_does_not_grow():
    source = Source(np.broadcast_to(np.eye(3, dtype="float32"), (2**22, 3, 3)))
    source.chunks = 100_000, 3, 1
    tracemalloc.start()
    found = chunked_mean(source, method="projected")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    close(found, np.eye(3), 0)
    assert {x.start % 100_000 for x in source.reads} == {0}
    assert peak < source.array.size  # a quarter of its bytes


def test_only_the_callers_thread_reads(rng):
    threads = set()
    source = Source(
        ref.cloud(rng, N), lambda _, rows: (threads.add(threading.get_ident()), rows)[1]
    )
    chunked_mean(source, rng.random(N), chunk_size=CHUNK)
    assert threads == {threading.get_ident()}


def test_progress_is_shown_only_if_asked_for(rng, capsys):
    R, weights = ref.cloud(rng, N), rng.random(N)
    chunked_mean(R, weights, chunk_size=CHUNK)
    assert capsys.readouterr() == ("", "")
    chunked_mean(R, weights, chunk_size=CHUNK, progress=True)
    assert "pass 2: 100%" in capsys.readouterr().err


@pytest.mark.parametrize("failing_pass", [1, 2])
def test_a_file_that_fails_midway_raises(rng, failing_pass):
    def fail(start, rows):
        if start == 3 * CHUNK and source.passes == failing_pass:
            raise KeyError("the disk is gone")
        return rows

    source = Source(ref.cloud(rng, N), fail)
    with pytest.raises(KeyError, match="the disk is gone"):
        chunked_mean(source, rng.random(N), chunk_size=CHUNK)


def test_a_file_that_is_too_short_raises(rng, tmp_path):
    R, weights = ref.cloud(rng, N), rng.random(N)
    with pytest.raises(OSError, match=r"`R\[96:100\]` must have shape \(4, 3, 3\), got \(3, 3"):
        short = Source(R, lambda start, rows: rows[: N - 1 - start])
        chunked_mean(short, weights, chunk_size=CHUNK)
    mapped = stored("memmap", tmp_path / "R", R)
    os.truncate(mapped.filename, 1000)
    with pytest.raises(OSError, match="the file of `R` has been cut to 1000 bytes"):
        chunked_mean(mapped[1:])


def test_wrong_arguments_are_refused(rng):
    R = ref.cloud(rng, 4, 2)
    for error, message, call in [
        (ValueError, "for quaternions use", lambda: chunked_mean(ref.quat(R))),
        (ValueError, "samples along a first axis", lambda: chunked_mean(R[:0])),
        (ValueError, "samples along a first axis", lambda: chunked_mean(R[0, 0])),
        (ValueError, "`weights` must have shape", lambda: chunked_mean(R, [1, 1])),
        (ValueError, "`weights` must have shape", lambda: chunked_mean(R[:, 0], np.ones((4, 1)))),
        (ValueError, "`chunk_size` must be at least 1", lambda: chunked_mean(R, chunk_size=0)),
        (ValueError, "`method` must be one of", lambda: chunked_mean(R, method="newton")),
        (TypeError, "real numbers", lambda: chunked_mean(R + 0j)),
        (TypeError, "real numbers", lambda: chunked_mean("rotations.npy")),
        (TypeError, "cannot be traced", lambda: jax.jit(chunked_mean)(R)),
    ]:
        with pytest.raises(error, match=message):
            call()
