"""A cluster of rotations or poses, and the first guess at it, from which `mixture` starts.

The guess decides which maximum of the likelihood EM reaches, and limits the width. Its thresholds
were set on simulated clusters.
"""

import math
from functools import partial
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from ..algebra import Quaternion, Vector, quaternion
from ..algebra.scalar import eps
from ..algebra.vector import dot, normalize, scale, select, subtract
from ..core.samples import Samples
from ..xla import barrier, materialize
from . import candidates, cauchy, projected, radial

_RADIUS = 0.35  # of the ball whose samples give the first width
_FIRST_INLIERS = 0.75  # the share of those samples that EM starts with
Limits = tuple[Array, Array]  # the least and the greatest width


class Space(Protocol):
    """The rotations, of which a symmetry may make some the same."""

    def nearest(self, q: Quaternion, reference: Quaternion) -> Quaternion: ...

    def volume(self) -> Array | float:
        """In radians to the power of its dimension."""

    def free_axis(self) -> Vector | None:
        """One about which no turn matters, so that two dimensions are left."""


class _Rotations(NamedTuple):
    def nearest(self, q: Quaternion, reference: Quaternion) -> Quaternion:
        return q

    def volume(self) -> float:
        return 8 * math.pi**2

    def free_axis(self) -> None:
        return None


ROTATIONS = _Rotations()


class Cluster(NamedTuple):
    centre: Vector
    widths: Vector  # on each axis, of the rotations and of any translations
    share: Array


def offset(space: Space, q: Quaternion, point: Quaternion) -> Vector:
    """The rotation vector from `point` to the nearest equivalent of `q`."""
    terms = radial.squared_distance(space.nearest(q, point), point)
    return scale(materialize(terms.along), terms.x)


class _Profile(NamedTuple):
    """Shares of a set's weight, by their distance from the centre of its most crowded ball."""

    ball: Array
    rim: Array  # from 0.7 radii to 1
    near: Array  # within 2.2 radii
    around: Array  # within 4.5 radii
    heaviest: Array  # one sample's share of the ball: 1/n for n equal weights

    def is_part(self, width: Array) -> Array:
        """Whether the ball holds a mere part of a wide cluster, given its `width` in radii.

        That is so for a lone sample, and for a few that fill the ball and have more near them.
        """
        is_alone, extends = self.heaviest > 0.99, self.near > 1.4 * self.ball
        return is_alone | (extends & (width * self.heaviest > 0.027))

    def ends_inside(self) -> Array:
        """Whether the rim is nearly empty, and would still be with one more sample."""
        return self.rim / self.ball + self.heaviest < 0.15

    def is_path(self) -> Array:
        """Whether moving samples run on beyond the ball, with most of them around it."""
        return barrier((self.near > 1.15 * self.ball) & (self.around > 0.5))


def of_rotations(samples: Samples, space: Space, moving: bool) -> tuple[Cluster, Limits, Samples]:
    """The cluster of the majority in the most crowded ball, and the samples that it spans."""
    radius, point, offsets, inside = _crowded_ball(samples, space)
    ball = offsets.subset(inside)
    centre, width, _ = _of_majority(ball)
    square = offsets.map(_square_distance, centre) / radius**2
    zones = (square > 0.5) & (square < 1), square < 5, square < 20
    rim, near, around = samples.average([x.astype(square.dtype) for x in zones])
    share = jnp.minimum(ball.total / samples.total, 1)  # a set that has failed has no true total
    profile = _Profile(share, rim, near, around, _heaviest(ball))

    is_part = profile.is_part(width / radius)
    width = jnp.where(is_part, radius, jnp.minimum(width, radius))
    # A cluster that ends inside the ball must not grow into a rival beside it.
    widest = jnp.where(profile.ends_inside(), radius / 4, math.pi)
    least = jnp.full_like(width, 16 * eps(width))
    width = jnp.clip(width, least, widest)
    found = Cluster(quaternion.move(point, centre), (width,), _FIRST_INLIERS * share)
    spanned = inside | (samples.sets.to_samples(is_part) & (square < 10))
    if moving:  # a path is one cluster
        is_path = profile.is_path()
        whole = Cluster(projected.start(samples), (2 * radius,), _FIRST_INLIERS * around)
        found, widest = select(is_path, whole, found), jnp.where(is_path, math.pi, widest)
        spanned |= samples.sets.to_samples(is_path)
    return found, (least, widest), samples.subset(barrier(spanned))


def of_translations(samples: Samples, moving: bool) -> tuple[Vector, Array, Array]:
    """As `cauchy.fit`: that of the majority, unless a minority in its midst is far tighter."""
    majority = _of_majority(samples)
    if moving:  # a path is crowded wherever it pauses
        return majority
    # As small rotations they can be searched in the same way. A width becomes half a radian.
    x = cauchy.standardised(samples, majority[0], 0.25 / majority[1])
    turns = materialize(normalize((jnp.ones_like(x[0]), *x)))
    midst = samples._replace(points=turns).subset(barrier(dot(x, x) < 1.25**2))
    ball = samples.subset(_crowded_ball(midst, ROTATIONS)[3])
    minority = _of_majority(ball)
    # A few samples may be close by chance, above all on a line, so the fewer, the tighter.
    heaviest = _heaviest(ball)
    is_tighter = (8 + 200 * heaviest) * minority[1] < majority[1]
    is_enough = (ball.total > 0.1 * samples.total) & (heaviest < 0.3)  # a tenth, and four or more
    return select(is_tighter & is_enough, minority, majority)


def _crowded_ball(samples: Samples, space: Space) -> tuple[Array, Quaternion, Samples, Array]:
    """Its radius, its centre, the samples' offsets from that, and which of them are inside."""
    # A symmetry crowds the outliers, which a smaller ball partly makes up for.
    radius = _RADIUS * (space.volume() / ROTATIONS.volume()) ** (1 / 6)
    radius = jnp.asarray(radius, samples.total.dtype)
    folded = samples._replace(points=space.nearest(samples.points, quaternion.identity(radius)))
    support = partial(_support, space, radius)
    point = candidates.most_supported(folded, support, radius, close_if_small=0.75)
    x = materialize(samples.map(partial(offset, space), point))
    return radius, point, samples._replace(points=x), barrier(dot(x, x) <= radius * radius)


def _of_majority(samples: Samples) -> tuple[Vector, Array, Array]:
    """`cauchy.fit`. One heavy sample cannot bring its width to 0, and few samples get a margin."""
    heaviest = _heaviest(samples)
    centre, width, least = cauchy.fit(samples, jnp.minimum(0.5, 0.85 * (1 - heaviest)))
    return centre, width * (1 + heaviest), least


def _support(space: Space, radius: Array, q: Quaternion, candidate: Quaternion) -> Array:
    """The sum of two cones. The wide one finds a cluster that is too sparse for the narrow one."""
    x = radial.relative(space.nearest(q, candidate), candidate)[1:]
    distance = jnp.sqrt(dot(x, x)) * (2 / radius)
    return 0.75 * jnp.maximum(1 - distance, 0) + 0.25 * jnp.maximum(1 - distance / 3.5, 0)


def _square_distance(x: Vector, centre: Vector) -> Array:
    x = subtract(x, centre)
    return dot(x, x)


def _heaviest(samples: Samples) -> Array:
    """The largest share of the weight that one sample has. It is finite in an empty set too."""
    return jnp.clip(samples.max(samples.counted_weights()) / samples.total, 0, 1)
