"""What narrowing to 32 bits would silently spoil: large integers, weights and map coordinates.

These checks look at NumPy arrays before JAX does, and know an argument's role by its name.
"""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from .arguments import Shape

INDICES = {"segment_ids", "edges", "anchor", "max_iter"}
_INT32 = np.iinfo(np.int32)
_NEAR = 2**15  # up to here float32 is off by at most 1e-3, which is a millimetre on a map


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class WideWeights:
    """Weights beyond the range of their type, as mantissa · 2^exponent."""

    mantissa: Any
    exponent: Any

    @property
    def shape(self) -> Shape:
        return self.mantissa.shape


def safe_to_narrow(name: str, x: np.ndarray) -> np.ndarray:
    """An array that means the same once JAX has narrowed it, but for `with_wide_exponents`."""
    if x.dtype.kind in "iu" and x.itemsize == 8 and _narrows():
        if ((narrow := x.astype(np.int32)) == x).all():
            return narrow
        if name in INDICES:  # out of range either way
            return x.clip(_INT32.min, _INT32.max).astype(np.int32)
        x = x != 0 if name == "where" else x.astype(float)
    if name == "kernel" and x.dtype.kind == "f" and not is_moderate(x):
        x = x / largest_finite(x)
    return x.astype(float) if x.dtype == np.longdouble and name != "weights" else x


def with_wide_exponents(weights: Any) -> Any:
    """NumPy weights that JAX cannot hold become `WideWeights`, which each set scales on its own."""
    if not isinstance(weights, np.ndarray) or weights.dtype.kind != "f":
        return weights
    if is_moderate(weights):
        return weights.astype(float) if weights.dtype == np.longdouble else weights
    mantissa, exponent = np.frexp(weights)
    return WideWeights(np.asarray(mantissa, _float_type(weights)), np.asarray(exponent))


def is_moderate(weights: np.ndarray) -> bool:
    exponent = np.abs(np.frexp(weights)[1]).max(initial=0)
    return bool(exponent <= safe_exponent(_float_type(weights)))


def safe_exponent(dtype: Any) -> int:
    """The power of 2 within which weights keep all their digits, and their sums do not overflow."""
    return 100 if dtype == np.float32 else 960


def _float_type(x: np.ndarray) -> type:
    return np.float32 if x.itemsize <= 4 or _narrows() else np.float64


def largest_finite(weights: np.ndarray) -> np.ndarray:
    """The largest size along the first axis, or 0."""
    return np.abs(weights).max(0, initial=0, where=np.isfinite(weights))


def check_positions(name: str, x: Any) -> None:
    """Refuse NumPy positions that float32 would blur: vectors `t` or `v`, or else poses."""
    if not isinstance(x, np.ndarray) or x.dtype != np.float64 or x.ndim == 0 or not _narrows():
        return
    if name not in ("t", "v"):
        x = x[..., :-1, -1] if x.ndim > 1 else x[:0]
    if np.abs(x).max(initial=0) <= _NEAR:
        return
    x = x.reshape(-1, x.shape[-1])
    x = x[np.abs(x).max(1) < np.finfo(np.float32).max]  # the others become NaN
    if not len(x):
        return
    error = np.abs(x - x.astype(np.float32)).max()
    steps = np.abs(np.diff(x, axis=0)).max(1)
    step = np.median(steps[steps > 0]) if steps.any() else np.inf
    blurs_steps = error > max(1e-3, 0.05 * step)
    # A `v` need not be a position, so it is only compared with its neighbours.
    is_far_off = name != "v" and error > max(1e-2, 1e-5 * np.ptp(x, axis=0).max())
    if blurs_steps or is_far_off:
        raise ValueError(
            f"`{name}` has coordinates up to {np.abs(x).max():.7g}, which float32 would move by up "
            f"to {error:.2g}. Subtract a nearby origin in NumPy first, or turn on 64 bits with "
            f"`jax.config.update('jax_enable_x64', True)`. If that error is harmless, convert "
            f"`{name}` to float32 yourself"
        )


def _narrows() -> bool:
    return jax.dtypes.canonicalize_dtype(float) == np.float32
