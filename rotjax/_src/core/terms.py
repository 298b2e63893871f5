"""What a formula for one sample returns: terms, each marked with how it is reduced over a set.

Reduced terms are terms again, so the results for blocks of a set merge by the same reduction.
"""

from typing import Any, NamedTuple

import jax
from jax import Array


class Mean(NamedTuple):
    """The weighted mean of a `factor`, of each array of `values`, or of their products.

    All must be finite. The factor is computed once. The values should be cheap, as each sum
    computes them again.
    """

    factor: Array | None = None
    values: Any = None


class Max(NamedTuple):
    """The highest value at a sample that counts, or −∞ if there is none."""

    values: Array


class Best(NamedTuple):
    """The highest `key` at a sample that counts, and the `values` there. The last wins a tie."""

    key: Array
    values: Any


def is_term(x: Any) -> bool:
    return isinstance(x, Mean | Max | Best)


def results(reduced: Any) -> Any:
    """The pytree without the marks of `Mean` and `Max`."""
    return jax.tree.map(lambda x: x if isinstance(x, Best) else x.values, reduced, is_leaf=is_term)
