"""Weighted, masked and grouped samples, and the one reduction through which a solver sees them."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.export import is_symbolic_dim

from ..algebra.scalar import expand_like
from ..algebra.vector import or_zero
from ..xla import barrier, finite_or_zero, is_partitioned, materialize, pack, unpack
from .hashing import golden_fractions
from .iteration import Schedule
from .sets import Along, Sets, axis_names, local_sets
from .status import Status, status_where
from .terms import Best, Max, Mean, is_term, results

T = TypeVar("T")
Formula = Callable[..., Any]  # from a sample and some values of its set to a pytree of terms


@dataclass(frozen=True)
class WithShare:
    """A formula whose second argument is the sample's share of its set's weight."""

    formula: Formula

    def __call__(self, *arguments: Any) -> Any:
        return self.formula(*arguments)


class Blocks(ABC):
    """Stands for the `points` of samples that are only read a block at a time."""

    @abstractmethod
    def reduced(self, samples: "Samples", formula: Formula, at: Any) -> Any:
        """As `Samples.reduced`."""


class Samples(NamedTuple):
    points: Any  # with a length of 1 along the axes of sets that share them
    weights: Array | None  # None for all ones. They mark faults, so read `counted_weights`
    total: Array  # of each set's weights, or 1 if the set has failed
    status: Array  # for each set
    sets: Sets
    cancellation: Array | None = None  # Σ|w|/Σw, if weights may be negative
    order: Array | None = None  # the samples' `positions`, if they were picked from more
    schedule: Schedule = None

    def reduce(self, formula: Formula, *at: Any) -> Any:
        """`formula(sample, *at)` for every sample, reduced over each set as its terms say.

        `at` holds arrays with a value for each set, such as the point that a search has reached.
        """
        return results(self.reduced(formula, at))

    def reduced(self, formula: Formula, at: Any) -> Any:
        """The same with the terms still marked, so that they can be `merged`."""
        if isinstance(self.points, Blocks):
            return self.points.reduced(self, formula, at)
        return self._reduced(self.map(formula, *at))

    def map(self, formula: Callable[..., T], *at: Any) -> T:
        """`formula(sample, *at)` for every sample. They must be in memory."""
        if isinstance(formula, WithShare):
            share = self.counted_weights() / self.sets.to_samples(self.total)
            return formula(self.points, share, *self.sets.to_samples(at))
        return formula(self.points, *self.sets.to_samples(at))

    def combine(self, terms: Any) -> Any:
        """The reduction alone, of terms that have been computed for all samples."""
        return results(self._reduced(terms))

    def _reduced(self, terms: Any) -> Any:
        """All means go into one sum, which on a GPU is one launch."""
        leaves, nesting = jax.tree.flatten(terms, is_term)
        summed = [
            self._weighted(x) for x in leaves if isinstance(x, Mean) and not self._is_shared(x)
        ]
        means = iter(self._per_weight(self.sets.sum(summed, fold=True)))

        def one(term: Mean | Max | Best) -> Mean | Max | Best:
            if isinstance(term, Mean) and self._is_shared(term):
                values, structure = jax.tree.flatten(term.values)
                found = unpack(self.average_raw(pack(values)))
                return Mean(values=jax.tree.unflatten(structure, found))
            if isinstance(term, Mean):
                return Mean(values=next(means))
            if isinstance(term, Max):
                return Max(self.max(term.values))
            key = barrier(term.key)
            return Best(self.max(key), self._at_highest(key, term.values))

        return jax.tree.unflatten(nesting, map(one, leaves))

    def _is_shared(self, term: Mean) -> bool:
        """Whether several sets weigh the same values, so that their sums are a matrix product."""
        shapes = {x.shape for x in jax.tree.leaves(term.values)}
        if self.weights is None or term.factor is not None or len(shapes) != 1:
            return False
        return len(shape := shapes.pop()) == self.weights.ndim and shape != self.weights.shape

    def _at_highest(self, key: Array, values: T) -> T:
        """Zeros if no sample counts. Along one axis a gather spares a sum for each array."""
        sets = self.sets
        if not isinstance(sets, Along) or len(sets.axes) > 1 or is_partitioned((key, values)):
            return sets.sum(or_zero(self.argmax_mask(key), values))
        top = self.counted() & (key == sets.to_samples(self.max(key)))
        index, (axis,) = sets.max(jnp.where(top, self.positions(), -1)), sets.axes
        place = sets.to_samples(jnp.maximum(index, 0))
        picked = jax.tree.map(lambda x: jnp.take_along_axis(x, place, axis, mode="clip"), values)
        return or_zero(index >= 0, jax.tree.map(lambda x: x.squeeze(axis), picked))

    def _weighted(self, term: Mean) -> Any:
        factor = None if self.weights is None else self.counted_weights()
        if term.factor is not None:
            factor = materialize(term.factor if factor is None else factor * term.factor)
        if factor is None or term.values is None:
            return term.values if factor is None else factor
        return jax.tree.map(lambda x: expand_like(factor, x) * x, term.values)

    def _per_weight(self, sums: T) -> T:
        share = 1 / self.total  # each quotient would be a loop to compile
        return jax.tree.map(lambda x: x * expand_like(share, x), sums)

    def average(self, values: T) -> T:
        """The weighted mean of finite arrays with an entry for each sample, however costly."""
        return self._per_weight(self.sets.sum(self._weighted(Mean(values=values))))

    def average_raw(self, x: Array) -> Array:
        """`average` of a stored, packed array, which may hold anything where the weight is 0."""
        if self.weights is None:
            return self.combine(Mean(values=x))
        return self._per_weight(self.sets.weighted_sum(self.weights, x))

    def counted(self) -> Array:
        return jnp.array(True) if self.weights is None else self.counted_weights() != 0

    def counted_weights(self) -> Array:
        """They are at most 2, and 0 where a sample does not count or has a fault."""
        if self.weights is None:
            return jnp.ones((), self.total.dtype)
        return finite_or_zero(self.weights)

    def like(self) -> Array:
        """An array with an entry for each sample of each set, for its shape and its type."""
        return jax.tree.leaves(self.points)[0] if self.weights is None else self.weights

    def size(self) -> int:
        """How many samples lie along the sets' axes."""
        return math.prod(self.like().shape[k] for k in self.sets.axes)

    def set_size(self) -> int | None:
        """`size`, if each set has that many. None for segments, and if it is symbolic."""
        is_known = isinstance(local_sets(self.sets), Along) and not is_symbolic_dim(self.size())
        return self.size() if is_known else None

    def condition_number(self) -> Array | float:
        """How much the weighted sum magnifies rounding errors."""
        return 1.0 if self.cancellation is None else self.cancellation

    def none_negative(self) -> Array | bool:
        return self.cancellation is None or self.all(self.counted_weights() >= 0)

    def all(self, condition: Array) -> Array:
        """Whether every sample that counts meets `condition`."""
        return self.sets.max((self.counted() & ~condition).astype(jnp.int32)) <= 0

    def max(self, x: Array) -> Array:
        """The highest value at a sample that counts."""
        return self.sets.max(jnp.where(self.counted(), x, -jnp.inf))

    def positions(self) -> Array:
        """Numbers that put the samples of each set in order."""
        if self.order is not None:
            return self.order
        like = self.like()
        index = jnp.zeros_like(like, jnp.int32)
        for axis in self.sets.axes:
            index = index * like.shape[axis] + lax.broadcasted_iota(jnp.int32, like.shape, axis)
        return index

    def shuffle_keys(self) -> Array:
        """Scores from 0 to 1, in whose order samples that come sorted are spread evenly."""
        return golden_fractions(self.positions()).astype(self.total.dtype)

    def argmax_mask(self, score: Array) -> Array:
        """A mask of one sample in each set: the last that counts and has the highest score."""
        index = self.positions()
        top = self.counted() & (score == self.sets.to_samples(self.max(score)))

        def last(order: Array) -> Array:
            return order == self.sets.to_samples(self.sets.max(jnp.where(top, order, -1)))

        if names := axis_names(self.sets):  # one index for all members could overflow
            index = jnp.where(last(lax.axis_index(names)), index, -2)
        return last(index)

    def subset(self, kept: Array) -> "Samples":
        """Only the samples that are `kept`. Their weights must not be negative."""
        weights = jnp.where(kept, self.counted_weights(), 0)
        total = self.sets.sum(weights)
        fewer = self._replace(weights=weights, total=jnp.where(total > 0, total, 1))
        return fewer.fail_where(total <= 0, Status.NO_SAMPLES)

    def is_ok(self) -> Array:
        return self.status == Status.OK

    def fail_where(self, failed: Array, status: Status) -> "Samples":
        """The same samples, with the sets that `failed` marked."""
        return self._replace(status=jnp.maximum(self.status, status_where(failed, status)))


def merged(parts: Any, blocks: Sets) -> Any:
    """The reduced terms of a set, from those of its blocks, which lie along `blocks`."""
    one = jnp.ones((), jax.tree.leaves(parts)[0].dtype)
    return Samples(jax.tree.leaves(parts), None, one, one, blocks)._reduced(parts)
