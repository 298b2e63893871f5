"""A pose graph, and what the numbers on a line of a g2o file mean."""

import re
from typing import NamedTuple

import numpy as np

from .cells import MISSING

Id = int | str

ALIAS = "# rotjax: node {} is {}"  # a comment, for an id that other programs cannot read
NO_INFORMATION = 1e-30  # in place of a 0 on the diagonal, which GTSAM cannot read


class PoseGraph(NamedTuple):
    """A graph of poses, as NumPy arrays.

    An edge (i, j) says that `nodes[i] @ measurement ≈ nodes[j]`.

    Attributes:
        ids: The nodes' ids `(N,)` as the file has them: integers, or objects if some are names.
        nodes: The nodes' poses `(N, 4, 4)`, or NaN for a node that has no vertex.
        edges: Pairs `(E, 2)` of indices into `ids`.
        measurements: The relative poses `(E, 4, 4)`.
        information: Their inverse covariances `(E, 6, 6)`, for a twist on the right of the
            measurement: the rotation first, in radians. In a planar graph only the entries of the
            turn about z, of x and of y are not 0.
        fixed: Booleans `(N,)` that say which nodes are held, or None if none is.
        planar: Whether the file holds SE(2) poses, and is to be written so.
    """

    ids: np.ndarray
    nodes: np.ndarray
    edges: np.ndarray
    measurements: np.ndarray
    information: np.ndarray
    fixed: np.ndarray | None = None
    planar: bool = False


class Space(NamedTuple):
    suffix: str  # of its kinds of line
    size: int  # the numbers in a pose
    axes: tuple[int, ...]  # for each of g2o's coordinates of an error, that of a twist
    rates: tuple[float, ...]  # and its rate in that: a quaternion's vector holds half angles


PLANE = Space("SE2", 3, (3, 4, 2), (1, 1, 1))
SPACE = Space("SE3:QUAT", 7, (3, 4, 5, 0, 1, 2), (1, 1, 1, 0.5, 0.5, 0.5))


def node_id(cell: str) -> Id | None:
    """A whole number of any size, a name, or None if the cell is neither."""
    if whole := re.fullmatch(r"([+-]?\d{1,40})(\.0*)?", cell):
        return int(whole[1])
    return cell if re.fullmatch(r"[^\W\d][\w./:-]*", cell) and cell.lower() not in MISSING else None
