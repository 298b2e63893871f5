"""The projected mean of rotations that arrive over time, in memory that does not grow.

`init` makes a state, `update` adds samples to it, and `mean` reads it. The state is a tuple of
arrays, so a `scan` can carry it, a model can hold it, and a checkpoint can store it.
"""

from ._src.means.online import State, init, mean, merge, update
from ._src.publishing import publish as _publish

__all__ = ["init", "update", "merge", "mean", "State"]
_publish(__name__)
