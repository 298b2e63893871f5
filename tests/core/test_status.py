"""How a report prints."""

import jax
import numpy as np
import pytest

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
