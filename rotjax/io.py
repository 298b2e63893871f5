"""Files of trajectories (TUM, EuRoC, KITTI) and of pose graphs (g2o).

These functions work on the host, and give NumPy arrays in float64 whatever JAX's mode. A bad file
raises `ValueError` with its path, the line and the cause.
"""

from ._src.io.g2o_reader import read_g2o
from ._src.io.g2o_writer import write_g2o
from ._src.io.pose_graph import PoseGraph
from ._src.io.trajectory import Trajectory, read_trajectory, write_trajectory
from ._src.publishing import publish as _publish

__all__ = [
    "read_trajectory",
    "write_trajectory",
    "read_g2o",
    "write_g2o",
    "Trajectory",
    "PoseGraph",
]
_publish(__name__)
