"""No two calls of LAPACK may run side by side, as on two cores JAX 0.10 can then hang."""

import re
from functools import cache, partial

import hasty
import jax
import jax.numpy as jnp
import pytest
import reference as ref
from marks import cases

import rotjax

JOBS = {
    "distance": rotjax.distance,
    "pairwise_distance": rotjax.pairwise_distance,
    "project": lambda a, _: rotjax.project(a),
    "projected_mean": lambda a, _: rotjax.projected_mean(a, return_info=True),
    "log_mean": lambda a, _: rotjax.log_mean(a, return_info=True),
    "karcher_mean": lambda a, b: rotjax.karcher_mean(a, init=b[:, 0], return_info=True),
}


def can_overlap(f, *arguments):
    """Whether the program has two instructions that call LAPACK, and neither needs the other."""
    text = hasty.jit(f).lower(*arguments).compile().as_text()
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) [^\n]*\{\n(.*?)^\}", text, re.S | re.M))
    names = partial(re.findall, r"%([\w.-]+)")

    @cache
    def calls_lapack(code):
        return '"lapack_' in code or any(
            calls_lapack(bodies[x]) for x in bodies.keys() & names(code)
        )

    assert calls_lapack(text)
    for body in bodies.values():
        needs, calls = {}, set()
        for line in body.splitlines():
            name, *operands = names(line)
            needs[name] = set().union(*(needs.get(x, ()) for x in operands))
            if calls_lapack(line):
                if calls - needs[name]:
                    return True
                calls.add(name)
                needs[name].add(name)
    return False


def test_two_determinants_can_overlap(rng):
    assert can_overlap(
        lambda a, b: jnp.linalg.det(a) + jnp.linalg.det(b), *rng.random((2, 3, 4, 4))
    )


@pytest.mark.parametrize("name", cases(JOBS, "project"))
def test_a_function_and_its_gradient_make_one_call_at_a_time(rng, name):
    def loss(a, b):
        return (jax.tree.leaves(JOBS[name](a, b))[0] ** 3).sum()

    arguments = ref.uniform(rng, 2, 3, 2, n=4)
    assert not can_overlap(JOBS[name], *arguments)
    assert not can_overlap(jax.value_and_grad(loss, (0, 1)), *arguments)
