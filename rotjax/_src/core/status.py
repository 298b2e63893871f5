"""What a solver reports, and how `return_info` hands it to the user."""

from collections.abc import Callable
from enum import IntEnum
from typing import (
    Any,
    Literal,
    NamedTuple,
    Never,
    ParamSpec,
    Protocol,
    TypeAlias,
    TypeVar,
    cast,
    overload,
)

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.experimental import checkify

from ..algebra.scalar import nan_unless

P = ParamSpec("P")
T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)


class Status(IntEnum):
    """Why a result is what it is. Of several causes, the one with the highest value is given.

    But a graph is `DISCONNECTED` only if it would otherwise be `OK`.

    Attributes:
        OK: The result is a local minimum, to what the type can resolve, or a closed form.
        NOT_CONVERGED: `max_iter` ran out, or the type cannot resolve the minimum. The result is the
            last iterate.
        NO_SAMPLES: No sample has a positive weight. The result is NaN.
        BAD_SAMPLE: A sample that counts, or `init`, is no rotation. The result is NaN.
        BAD_WEIGHT: A weight that counts is negative or not finite, or the weights leave no mean
            among the samples. The result is NaN.
        DISCONNECTED: The anchor of a graph that is otherwise valid cannot reach some nodes, or
            with no anchor some have no edge. Those are NaN, and the rest are solved.
    """

    OK = 0
    NOT_CONVERGED = 1
    NO_SAMPLES = 2
    BAD_SAMPLE = 3
    BAD_WEIGHT = 4
    DISCONNECTED = 5


_CAUSES = {
    Status.NOT_CONVERGED: "`max_iter` ran out, or the type cannot resolve the minimum",
    Status.NO_SAMPLES: "no sample has a positive weight",
    Status.BAD_SAMPLE: "a sample that counts, or `init`, is not finite or is no rotation",
    Status.BAD_WEIGHT: "a weight that counts is negative or not finite, or they leave no mean",
    Status.DISCONNECTED: "some nodes of the graph cannot be reached",
}


class MeanInfo(NamedTuple):
    """A report on each mean. Every field has the batch shape of the result.

    Attributes:
        status: The value of a `Status`, as int32. It prints as its name.
        iterations: The steps taken before convergence; 0 for a closed form.
        residual: How far the result is from stationary. For an iterative solver, the length in
            radians of the step it would take next.
        unique: Whether the result is proven to be the only global minimiser.

    Examples:
        >>> import jax.numpy as jnp
        >>> import rotjax
        >>> R = rotjax.exp([[[0, 0, 0.5]], [[0, 0, jnp.nan]]])
        >>> _, info = rotjax.log_mean(R, return_info=True)
        >>> print(info.status == rotjax.Status.OK)
        [ True False]
        >>> info  # doctest: +ELLIPSIS
        MeanInfo(status=[OK, BAD_SAMPLE], iterations=Array([0, 0], dtype=int32), ...)
    """

    status: Array
    iterations: Array
    residual: Array
    unique: Array

    def check(self) -> None:
        """Raise an error unless every status is `OK`.

        Under `jit`, wrap the function in `jax.experimental.checkify.checkify`, which returns the
        error as a value.

        Raises:
            ValueError: With the index of the first set that failed, and the cause.

        Examples:
            >>> import rotjax
            >>> R = rotjax.exp([[[0, 0, 0.5]], [[0, 0, 0.7]]])
            >>> _, info = rotjax.log_mean(R, [[1], [0]], return_info=True)
            >>> info.check()  # doctest: +ELLIPSIS
            Traceback (most recent call last):
            ValueError: the set at index [1] has the status NO_SAMPLES: no sample has ...
        """
        traced = isinstance(self.status, jax.core.Tracer)
        numpy: Any = jnp if traced else np
        status = self.status if traced else np.asarray(jax.device_get(self.status))
        if status.size == 0:
            return
        first = numpy.argmax(status.ravel() != Status.OK)
        index = numpy.array(numpy.unravel_index(first, status.shape), int)
        subject = "the set at index {index}" if status.ndim else "the set"
        for code, cause in _CAUSES.items():
            message = f"{subject} has the status {code.name}: {cause}"
            holds = status.ravel()[first] != code
            if traced:
                checkify.check(holds, message, **({"index": index} if status.ndim else {}))
            elif not holds:
                raise ValueError(message.format(index=index.tolist()))

    def __repr__(self) -> str:
        others = (f"{name}={x!r}" for name, x in zip(self._fields[1:], self[1:]))
        return f"MeanInfo(status={_named(self.status)}, {', '.join(others)})"


def _named(status: Any) -> str:
    """The codes by name. A pytree may hold other things in their place, such as tracers."""
    try:
        codes = np.asarray(jax.device_get(status))
    except (TypeError, ValueError, RuntimeError):  # traced, deleted, or in another process
        return repr(status)
    if codes.dtype.kind != "i":
        return repr(status)
    names: dict[Any, str] = {x.value: x.name for x in Status}
    return np.array2string(codes, separator=", ", formatter={"all": lambda x: names.get(x, str(x))})


class Estimate(NamedTuple):
    """A solver's answer. Where the `status` of its input is a failure, the rest means nothing."""

    point: Any
    status: Array
    residual: Array
    unique: Array
    iterations: Array | int = 0
    converged: Array | bool = True


def status_where(failed: Array, status: Status) -> Array:
    return failed.astype(jnp.int32) * status.value


def with_info(estimate: Estimate) -> tuple[Any, MeanInfo]:
    """The point, with NaN where the input failed, and its report."""
    ok = estimate.status == Status.OK
    unfinished = status_where(jnp.logical_not(estimate.converged), Status.NOT_CONVERGED)
    info = MeanInfo(
        status=jnp.maximum(estimate.status, unfinished),
        iterations=jnp.where(ok, estimate.iterations, 0).astype(jnp.int32),
        residual=nan_unless(ok, lax.stop_gradient(estimate.residual)),
        unique=ok & estimate.converged & estimate.unique,
    )
    return jax.tree.map(lambda x: nan_unless(ok, x), estimate.point), info


MaybeInfo: TypeAlias = T | tuple[T, MeanInfo]


def report(estimate: Estimate, return_info: bool) -> MaybeInfo[Any]:
    """What the user gets for an estimate whose point is packed already."""
    point, info = with_info(estimate)
    return (point, info) if return_info else point


class _ByReturnInfo(Protocol[T_co]):
    @overload
    def __call__(self, *args: Any, return_info: Literal[False] = False, **kwargs: Any) -> T_co: ...

    @overload
    def __call__(
        self, *args: Any, return_info: Literal[True], **kwargs: Any
    ) -> tuple[T_co, MeanInfo]: ...

    @overload
    def __call__(self, *args: Any, return_info: bool, **kwargs: Any) -> MaybeInfo[T_co]: ...


def optional_info(function: Callable[P, MaybeInfo[T]]) -> Callable[P, Never] | _ByReturnInfo[T]:
    """Tell type checkers that `return_info` decides whether the result is a pair.

    A `ParamSpec` cannot single out a keyword. But a call of a union must suit each of its members,
    and its result is the union of theirs. So the first member checks the arguments and adds
    nothing to the result, and the second gives the result and checks nothing.
    """
    return cast(Any, function)
