"""The bodies of the functions on symmetric objects."""

from dataclasses import dataclass, field
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..algebra import extraction, metrics, quaternion
from ..algebra.scalar import max_abs, nan_unless
from ..algebra.vector import basis, normalize, rescale, select
from ..core.arguments import ArrayLike, float_array, floats, integer, is_traced, one_of, same_rank
from ..core.compiling import compiled
from ..core.representations import MATRICES, read_vector
from ..core.samples import Samples
from ..core.status import Estimate, Status
from ..means.estimators import ESTIMATORS, MeanName
from ..xla.packing import unpack_matrix
from ..xla.sharding import replicated, sharded_as_batch
from . import equivalents, orientation_mean, point_groups
from .equivalents import Finite, Revolution, Symmetry


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Axial:
    """The symmetry of a body of revolution, as `rotjax.symmetry.axial` makes it."""

    axis: Array
    flip: bool = field(metadata={"static": True})


Group: TypeAlias = ArrayLike | Axial


def point_group(name: str) -> Array:
    if not isinstance(name, str):
        raise TypeError(f"`name` must be a string such as 'O', got {name!r}")
    if (rows := point_groups.quaternions(name)) is None:
        raise ValueError(
            f"`name` must be 'I', 'O', 'T', or 'Dn' or 'Cn' for an n >= 1, got {name!r}"
        )
    entries: np.ndarray = np.array(quaternion.to_matrix(tuple(rows.T)))
    whole = np.abs(entries - entries.round()) < 1e-15
    return jax.device_put(np.moveaxis(np.where(whole, entries.round() + 0.0, entries), -1, 0))


def axial(axis: ArrayLike, flip: bool) -> Axial:
    checked = _checked_axis(axis)
    if not is_traced(checked) and not 0 < np.abs(jax.device_get(checked)).max() < np.inf:
        raise ValueError(f"`axis` must be finite and not zero, got {axis}")
    return Axial(checked, bool(flip))


@compiled()
def _checked_axis(axis: ArrayLike) -> Array:
    if (checked := float_array(axis, "axis", 3)).ndim > 1:
        raise ValueError(f"`axis` must have shape (3,), got {checked.shape}")
    return checked


def read(group: Group, like: Array) -> tuple[Symmetry, Array]:
    """The symmetry in the type of `like`, and whether it is one."""
    if isinstance(group, Axial):
        axis, finite = read_vector(group.axis.astype(like.dtype))
        valid = finite & (max_abs(axis) > 0)
        unit = normalize(rescale(select(valid, axis, basis(2, like))))
        return Revolution(unit, jnp.array(group.flip)), valid
    elements = MATRICES.check(group, "group").astype(like.dtype)
    if elements.ndim != 3 or integer(elements.shape[0], "len(group)") == 0:
        raise ValueError(f"`group` must have shape (G, 3, 3) with G >= 1, got {elements.shape}")
    q, each_valid = MATRICES.read(replicated(elements))
    return Finite(q), each_valid.all()


def distance(a: ArrayLike, b: ArrayLike, group: Group, metric: str, squared: bool) -> Array:
    one_of(metric, "metric", metrics.Metric)
    first, second = map(unpack_matrix, MATRICES.check_pair(a, b))
    r, valid = extraction.separation(first, second, for_one_number=False)
    symmetry, sound = read(group, r[0])
    reduced = quaternion.multiply(r, sharded_as_batch(symmetry.reducer, r, r[0]))
    return nan_unless(valid & sound, metrics.distance(reduced, metric, squared))


def nearest(R: ArrayLike, reference: ArrayLike, group: Group) -> Array:
    R, reference = floats(R=R, reference=reference)
    R, reference = same_rank(R=(R, (3, 3)), reference=(reference, (3, 3)))
    (q, valid), (near, near_valid) = MATRICES.read(R), MATRICES.read(reference)
    symmetry, sound = read(group, R)
    valid &= near_valid & sound
    found = sharded_as_batch(lambda x: equivalents.nearest(symmetry, *x), (q, near), valid)
    return MATRICES.write(found, valid)


def mean(samples: Samples, group: Group, method: MeanName, starts: int) -> Estimate:
    one_of(method, "method", MeanName)
    starts = integer(starts, "starts", least=1)
    symmetry, sound = read(group, samples.total)
    samples = samples.fail_where(~sound, Status.BAD_SAMPLE)
    return sharded_as_batch(
        lambda x: orientation_mean.mean(x, symmetry, ESTIMATORS[method], starts),
        samples,
        samples.status,
    )
