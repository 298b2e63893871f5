"""The three M-estimators that a `method` can name, in parts that other solvers build on."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..algebra import Quaternion, metrics, quaternion
from ..core.iteration import Load, OnHost, Progress, Stopping, iterate
from ..core.samples import Samples
from ..core.status import Estimate, Status
from ..core.terms import Mean
from . import karcher, median, projected, radial

MeanName = Literal["projected", "karcher", "median"]
_STOPPING = Stopping(None, 200)


class Estimator(NamedTuple):
    solve: Callable[[Samples], Estimate]
    search: Callable[[Samples, Quaternion], Progress]  # from a start, with no derivatives
    loss: Callable[[Quaternion], Array]  # of the rotation from the mean to a sample
    terms: Callable[[Quaternion, Samples], radial.Terms]  # that move the mean with its samples
    sampling_terms: Callable[[Quaternion, Samples], radial.Terms]  # that give its error bars
    is_unique: Callable[[Quaternion, Samples], Array]

    def alternate(
        self,
        samples_at: Callable[[Quaternion], Samples],
        start: Quaternion,
        active: Array,
        load: Load | OnHost | None,
    ) -> Progress:
        """Choose samples that depend on their mean, and average them, until the mean stays."""
        tol = _STOPPING.tolerance(start[0], default_in_eps=16)

        def step(point: Quaternion) -> tuple[Quaternion, Array, Array]:
            # A batch waits for its slowest search, so sets that are not active get none.
            samples = samples_at(point).fail_where(~active, Status.NO_SAMPLES)
            found = self.search(samples._replace(load=None), point)
            moved = quaternion.angle(quaternion.separation(point, found.state))
            return found.state, moved, found.converged & (moved <= tol)

        return iterate(step, start, active, _STOPPING, load)


def _project(samples: Samples, _: Quaternion) -> Progress:
    done = Progress.initial(projected.mean(samples).point, samples.is_ok())
    return done._replace(converged=jnp.ones_like(done.converged))


ESTIMATORS: dict[MeanName, Estimator] = {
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


def with_translations(solver: Callable[[Samples], Estimate], samples: Samples) -> Estimate:
    """`solver` on the quaternions, and the plain mean of any components after them."""
    found, rest = solver(samples._replace(points=samples.points[:4])), samples.points[4:]
    return found._replace(point=found.point + samples.combine(Mean(values=rest))) if rest else found
