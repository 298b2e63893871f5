"""Which programs JAX compiles."""

import contextlib

import jax

_PROGRAMS = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, _, **named: (
        event.endswith("jaxpr_to_mlir_module_duration") and _PROGRAMS.append(named["fun_name"])
    )
)


@contextlib.contextmanager
def new_programs():
    _PROGRAMS.clear()
    yield _PROGRAMS
