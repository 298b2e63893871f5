"""The bodies of the functions for data with outliers."""

from jax import Array

from .._solvers import robust
from .._solvers.info import Estimate, Status
from .._solvers.samples import Samples
from .arguments import integer, read_limit
from .forms import MATRICES
from .sharding import per_item


def robust_mean(samples: Samples, threshold: float | Array) -> Estimate:
    return per_item(lambda x: robust.mean(*x), _with_threshold(samples, threshold), samples.status)


def modes(samples: Samples, count: int, threshold: float | Array) -> tuple[Array, Array]:
    count = integer(count, "k", least=1)
    given = _with_threshold(samples, threshold)
    points, shares = per_item(lambda x: robust.modes(count, *x), given, samples.status)
    return MATRICES.write(points, shares > 0), shares


def _with_threshold(samples: Samples, threshold: float | Array) -> tuple[Samples, Array]:
    angle, valid = read_limit(threshold, "threshold", samples.total)
    return samples.failing(~valid, Status.BAD_WEIGHT), angle
