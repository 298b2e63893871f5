"""The symmetries that have names: the finite point groups, and those of bodies of revolution."""

import itertools
import re
from dataclasses import dataclass, field
from typing import Literal, TypeAlias

import jax
import numpy as np
from jax import Array

from ..algebra import quaternion
from ..core.arguments import ArrayLike, brief, flag, float_array, is_traced, one_of
from ..core.compiling import compiled

AxisName = Literal["x", "y", "z", "X", "Y", "Z"]

_GOLDEN = (1 + 5**0.5) / 2
# The Hermann-Mauguin names of each group of rotations, and of the Laue class that adds inversion.
_CLASSES = {
    "C1": ("1", "-1"),
    "C2": ("2", "2/m"),
    "D2": ("222", "mmm"),
    "C4": ("4", "4/m"),
    "D4": ("422", "4/mmm"),
    "C3": ("3", "-3"),
    "D3": ("32", "-3m"),
    "C6": ("6", "6/m"),
    "D6": ("622", "6/mmm"),
    "T": ("23", "m-3"),
    "O": ("432", "m-3m"),
}
_SCHOENFLIES = {name: proper for proper, names in _CLASSES.items() for name in names}
# Full symbols also say where the two-fold axes lie.
_MONOCLINIC: dict[str, AxisName]
_MONOCLINIC = {"211": "x", "2/m11": "x", "121": "y", "12/m1": "y", "112": "z", "112/m": "z"}
_ACROSS_ON_Y = "312", "-31m"
_SCHOENFLIES |= dict.fromkeys(_MONOCLINIC, "C2")
_SCHOENFLIES |= dict.fromkeys(("321", "-3m1", *_ACROSS_ON_Y), "D3")


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Axial:
    """The symmetry of a body of revolution, as `rotjax.symmetry.axial` makes it. It is a pytree.

    Attributes:
        axis: The axis `(3,)`, in the body's frame.
        flip: Whether the two ends are alike.
    """

    axis: Array
    flip: bool = field(metadata={"static": True})


Group: TypeAlias = ArrayLike | Axial


def group(name: str, axis: AxisName = "z") -> Array:
    """The rotations of a point group: the proper symmetries of a crystal or an object.

    They are placed as in SciPy's `Rotation.create_group` and in orix: the main axis is z, and a
    two-fold axis across it is x. A Laue class gives its rotations, without their inversions.

    Args:
        name: A Schoenflies name, or the Hermann-Mauguin name of a proper or a Laue class:

            - "O", "432" or "m-3m", and "T", "23" or "m-3", for cubic crystals.
            - "622" or "6/mmm", and "6" or "6/m", for hexagonal ones.
            - "32" or "-3m", and "3" or "-3", for trigonal ones. The first pair is also "321" or
              "-3m1". With "312" or "-31m" the two-fold axis across z is y.
            - "422" or "4/mmm", and "4" or "4/m", for tetragonal ones.
            - "222" or "mmm", "2" or "2/m", and "1" or "-1", for the lower symmetries.
            - "211", "121" and "112", or "2/m11", "12/m1" and "112/m", for a two-fold axis along x,
              y and z. These need no `axis`.
            - "Cn" for n turns about the main axis, and "Dn" for those and n half turns across it.
            - "I" for the icosahedron.
        axis: The main axis, in either case. With "x" the two-fold axis across it is y, and with "y"
            it is z. A monoclinic crystal with the unique axis b needs "y".

    Returns:
        The rotations `(G, 3, 3)`, with the identity first.

    Examples:
        >>> import rotjax
        >>> rotjax.symmetry.group("m-3m").shape
        (24, 3, 3)
    """
    if not isinstance(name, str):
        raise TypeError(f"`name` must be a string such as 'O', got {brief(name)}")
    one_of(axis, "axis", AxisName)
    if (rows := _quaternions(_SCHOENFLIES.get(name, name))) is None:
        raise ValueError(
            f"`name` must be 'I', 'O', 'T', 'Dn' or 'Cn' for an n >= 1, or one of "
            f"{', '.join(_SCHOENFLIES)}, got {brief(name)}. For another class of crystal, "
            f"pass its Laue class in the same setting, such as '-31m' for '31m'"
        )
    if name in _MONOCLINIC:
        if axis.lower() not in ("z", _MONOCLINIC[name]):
            raise ValueError(
                f"{name!r} has its axis along {_MONOCLINIC[name]}, got `axis` {axis!r}"
            )
        axis = _MONOCLINIC[name]
    if name in _ACROSS_ON_Y:
        rows[:, 1:3] = rows[:, 2:0:-1]
    rows[:, 1:] = np.roll(rows[:, 1:], "zxy".index(axis.lower()), 1)
    entries: np.ndarray = np.array(quaternion.to_matrix(tuple(rows.T)))
    whole = np.abs(entries - entries.round()) < 1e-15
    return jax.device_put(np.moveaxis(np.where(whole, entries.round() + 0.0, entries), -1, 0))


def axial(axis: ArrayLike, flip: bool = False) -> Axial:
    """The continuous symmetry of a body of revolution, such as a cone or a cylinder.

    It holds every turn about the axis, and with `flip` every half turn across it too.

    Args:
        axis: The axis `(3,)` in the body's frame, of any non-zero length.
        flip: Whether the two ends are alike, as those of a cylinder are.

    Returns:
        An `Axial`, to pass as the `group` of the other functions in `rotjax.symmetry`.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> cone = rotjax.symmetry.axial([0, 0, 1])
        >>> R = rotjax.from_euler("zx", [2.0, 0.5])  # a spin about the axis, then a tilt
        >>> print(rotjax.symmetry.distance(jnp.eye(3), R, cone).round(4))
        0.5

    References:
        Brégier et al., "Defining the Pose of Any 3D Rigid Object and an Associated Distance",
            International Journal of Computer Vision, 2018.
    """
    checked = _checked_axis(axis)
    if not is_traced(checked) and not 0 < np.abs(jax.device_get(checked)).max() < np.inf:
        raise ValueError(f"`axis` must be finite and not zero, got {axis}")
    return Axial(checked, bool(flag(flip, "flip")))


@compiled()
def _checked_axis(axis: ArrayLike) -> Array:
    if (checked := float_array(axis, "axis", 3)).ndim > 1:
        raise ValueError(f"`axis` must have shape (3,), got {checked.shape}")
    return checked


def _quaternions(name: str) -> np.ndarray | None:
    """Rows of w, x, y, z, with the identity first. None for a name that is not known."""
    if name in ("T", "O", "I"):
        return _polyhedral(name)
    if not (match := re.fullmatch(r"([CD])([1-9][0-9]*)", name)):
        return None
    half_angles = np.pi * np.arange(int(match[2])) / int(match[2])
    cos, sin, zero = np.cos(half_angles), np.sin(half_angles), 0 * half_angles
    turns, flips = np.stack([cos, zero, zero, sin], 1), np.stack([zero, cos, sin, zero], 1)
    return turns if match[1] == "C" else np.concatenate([turns, flips])


def _polyhedral(name: str) -> np.ndarray:
    """A few rows, under every change of signs and every even permutation."""
    seeds: list[list[float]] = [[1, 0, 0, 0], [1, 1, 1, 1]]
    extra: dict[str, list[list[float]]] = {
        "T": [],
        "O": [[1, 1, 0, 0]],
        "I": [[0, 1 / _GOLDEN, _GOLDEN, 1]],
    }
    even = [p for p in itertools.permutations(range(4)) if np.linalg.det(np.eye(4)[list(p)]) > 0]
    signs = np.array(list(itertools.product((1, -1), repeat=4)))
    images = np.array(seeds + extra[name])[:, even].reshape(-1, 1, 4) * signs
    rows = {max(tuple(q), tuple(-q)) for q in images.reshape(-1, 4)}
    unit = [np.divide(q, np.linalg.norm(q)) for q in sorted(rows)]
    return np.array(sorted(unit, key=lambda q: -q[0]))
