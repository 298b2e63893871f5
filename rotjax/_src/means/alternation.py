"""The loop of a mean that chooses among its samples, as the robust and symmetric ones do."""

from collections.abc import Callable

from jax import Array

from ..algebra import Quaternion, quaternion
from ..core.iteration import Progress, Schedule, Stopping, iterate
from ..core.samples import Samples
from ..core.status import Status

_STOPPING = Stopping(None, 200)


def alternate(
    search: Callable[[Samples, Quaternion], Progress],
    samples_at: Callable[[Quaternion], Samples],
    start: Quaternion,
    active: Array,
    schedule: Schedule,
) -> Progress:
    """Choose samples that depend on their mean, and average them, until the mean stays."""
    tol = _STOPPING.tolerance(start[0], default_in_eps=16)

    def step(point: Quaternion) -> tuple[Quaternion, Array, Array]:
        # A batch waits for its slowest search, so sets that are not active get none.
        samples = samples_at(point).fail_where(~active, Status.NO_SAMPLES)
        found = search(samples._replace(schedule=None), point)
        moved = quaternion.angle(quaternion.separation(point, found.state))
        return found.state, moved, found.converged & (moved <= tol)

    return iterate(step, start, active, _STOPPING, schedule)
