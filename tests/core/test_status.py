"""How a report prints, and how it raises."""

import jax
import numpy as np
import pytest
from jax.experimental import checkify

from rotjax import MeanInfo, Status


def info_with(status):
    return MeanInfo(status, 3, 0.5, True)


@pytest.mark.parametrize("status", Status)
def test_a_status_reads_as_its_name(status):
    info = info_with(jax.device_put(np.int32(status)))
    with jax.transfer_guard("disallow"):
        assert (
            str(info) == f"MeanInfo(status={status.name}, iterations=3, residual=0.5, unique=True)"
        )


def test_a_large_batch_is_cut_short():
    assert "status=[OK, NOT_CONVERGED, OK, ..., NOT_CONVERGED, OK, NOT_CONVERGED]," in " ".join(
        repr(info_with(np.arange(10**6) % 2)).split()
    )


def test_whatever_stands_in_for_the_codes_still_prints():
    for other in (None, (2, 3.5), 0.25, "x", jax.ShapeDtypeStruct((2,), "int32"), [[1], []]):
        assert f"status={other!r}," in repr(info_with(other))
    assert "status=[OK, 17]," in repr(info_with(np.array([0, 17])))
    printed = []
    jax.make_jaxpr(lambda x: printed.append(repr(info_with(x))))(0)
    assert "Tracer" in printed[0] or "Traced" in printed[0]


@pytest.mark.parametrize("status", list(Status)[1:], ids=lambda status: status.name)
def test_a_check_names_the_first_set_that_failed_and_its_cause(status):
    codes = np.int32([[0, 0, 0], [status, 0, 5]])
    with pytest.raises(ValueError, match=rf"index \[1, 0\] has the status {status.name}: .+"):
        info_with(codes).check()
    with pytest.raises(ValueError, match=f"the set has the status {status.name}"):
        info_with(jax.numpy.asarray(codes[1, 0])).check()


def test_a_check_passes_good_and_empty_batches_and_works_under_jit():
    info_with(np.zeros(3, np.int32)).check()
    info_with(np.zeros((0, 3), np.int32)).check()
    checked = jax.jit(checkify.checkify(lambda status: info_with(status).check()))
    assert checked(np.int32([0, 0, 0]))[0].get() is None
    assert "index [1] has the status NO_SAMPLES" in checked(np.int32([0, 2, 1]))[0].get()
    assert "the set has the status BAD_WEIGHT" in checked(np.int32(4))[0].get()
