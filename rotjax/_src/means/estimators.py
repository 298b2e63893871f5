"""The means that a `method` can name, and the parts of the plain ones for others to build on."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..algebra import Quaternion, metrics, quaternion
from ..core.iteration import Progress
from ..core.samples import Samples
from ..core.status import Estimate
from ..core.terms import Mean
from . import karcher, median, projected, radial, robust, spatial_median

PlainName = Literal["projected", "karcher", "median"]  # these need only sums over the samples
MeanName = Literal[PlainName, "robust"]


class Estimator(NamedTuple):
    solve: Callable[[Samples], Estimate]
    search: Callable[[Samples, Quaternion], Progress]  # from a start, with no derivatives
    loss: Callable[[Quaternion], Array]  # of the rotation from the mean to a sample
    terms: Callable[[Quaternion, Samples], radial.Terms]  # that move the mean with its samples
    sampling_terms: Callable[[Quaternion, Samples], radial.Terms]  # that give its error bars
    is_unique: Callable[[Quaternion, Samples], Array]


def _project(samples: Samples, _: Quaternion) -> Progress:
    done = Progress.initial(projected.mean(samples).point, samples.is_ok())
    return done._replace(converged=jnp.ones_like(done.converged))


ESTIMATORS: dict[PlainName, Estimator] = {
    "projected": Estimator(
        solve=projected.mean,
        search=_project,
        loss=partial(metrics.distance, metric="spectral", squared=True),
        terms=radial.at_all_samples(radial.squared_chord),
        sampling_terms=radial.at_all_samples(radial.squared_chord),
        is_unique=lambda _, samples: projected.mean(samples).unique,
    ),
    "karcher": Estimator(
        solve=karcher.mean,
        search=karcher.descend,
        loss=karcher.loss,
        terms=radial.at_all_samples(radial.squared_distance),
        sampling_terms=radial.at_all_samples(radial.squared_distance),
        is_unique=karcher.is_unique,
    ),
    "median": Estimator(
        solve=partial(median.median, chordal=False),
        search=median.search,
        loss=quaternion.angle,
        terms=median.terms,
        sampling_terms=median.sampling_terms,
        is_unique=median.is_unique,
    ),
}


def solve(method: MeanName, samples: Samples) -> Estimate:
    """The mean that `method` names, of quaternions or of poses as `POSES.read` gives them."""
    if method == "robust":
        return robust.mean(samples)
    if method != "median" or len(samples.points) == 4:
        return with_translations(ESTIMATORS[method].solve, samples)
    found = ESTIMATORS[method].solve(samples._replace(points=samples.points[:4]))
    centre = spatial_median.median(samples._replace(points=samples.points[4:]))
    return found._replace(
        point=found.point + centre.point,
        unique=found.unique & centre.unique,
        iterations=jnp.maximum(found.iterations, centre.iterations),
        converged=found.converged & centre.converged,
    )


def with_translations(solver: Callable[[Samples], Estimate], samples: Samples) -> Estimate:
    """`solver` on the quaternions, and the plain mean of any components after them."""
    found, rest = solver(samples._replace(points=samples.points[:4])), samples.points[4:]
    return found._replace(point=found.point + samples.combine(Mean(values=rest))) if rest else found
