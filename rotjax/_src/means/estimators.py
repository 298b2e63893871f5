"""The three means that other functions offer by name, taken apart so that they can be built on."""

from collections.abc import Callable
from functools import partial
from typing import Literal, NamedTuple

import jax.numpy as jnp
from jax import Array

from ..algebra import metrics, quaternion
from ..algebra.quaternion import Quaternion
from ..core.iteration import Progress, Stopping, iterate
from ..core.samples import Samples
from ..core.status import Estimate
from . import closed_form, karcher, median, radial

MeanName = Literal["projected", "karcher", "median"]
_STOPPING = Stopping(None, 200)


class Objective(NamedTuple):
    solve: Callable[[Samples], Estimate]
    search: Callable[[Samples, Quaternion], Progress]  # from a start, with no derivatives
    loss: Callable[[Quaternion], Array]  # of the rotation from the mean to a sample
    terms: Callable[[Quaternion, Samples], radial.Terms]  # that move the mean with its samples
    sampling_terms: Callable[[Quaternion, Samples], radial.Terms]  # that give its error bars
    is_unique: Callable[[Quaternion, Samples], Array]

    def alternate(
        self, samples_at: Callable[[Quaternion], Samples], start: Quaternion, active: Array
    ) -> Progress:
        """For samples that depend on their mean: choose them and average them, until it stays."""
        tol = _STOPPING.tolerance(start[0], default_in_eps=16)

        def step(point: Quaternion) -> tuple[Quaternion, Array, Array]:
            found = self.search(samples_at(point), point)
            moved = quaternion.angle(quaternion.separation(point, found.state))
            return found.state, moved, found.converged & (moved <= tol)

        return iterate(step, start, active, _STOPPING)


def _project(samples: Samples, _: Quaternion) -> Progress:
    done = Progress.initial(closed_form.mean(samples).point, samples.is_ok())
    return done._replace(converged=jnp.ones_like(done.converged))


OBJECTIVES: dict[MeanName, Objective] = {
    "projected": Objective(
        solve=closed_form.mean,
        search=_project,
        loss=partial(metrics.distance, metric="spectral", squared=True),
        terms=radial.squared_chord,
        sampling_terms=radial.squared_chord,
        is_unique=lambda _, samples: closed_form.mean(samples).unique,
    ),
    "karcher": Objective(
        solve=karcher.mean,
        search=karcher.descend,
        loss=karcher.loss,
        terms=radial.squared_distance,
        sampling_terms=radial.squared_distance,
        is_unique=karcher.is_unique,
    ),
    "median": Objective(
        solve=partial(median.median, chordal=False),
        search=median.search,
        loss=quaternion.angle,
        terms=median.terms,
        sampling_terms=median.sampling_terms,
        is_unique=median.is_unique,
    ),
}
