"""Decorators for the steps of a compiled kernel, which only compiled code calls.

A step takes its options from the kernel that calls it, and is cached as a part of that kernel. It
cannot allocate an array. In return its arguments' references are not counted, which would cost more
than most steps do, and it needs no wrapper for Python, which would be slow to compile.
"""

from typing import cast

import numba
from numba.extending import register_jitable

from subtsbr_cli.compiled import Function


def inlined(function: Function) -> Function:
    """For a step that is small, or has one caller."""
    return cast(Function, register_jitable(_nrt=False, forceinline=True)(function))


def subroutine(function: Function) -> Function:
    """For a large step that several others call. It is compiled again for each literal argument."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(_nrt=False, forceinline=False, **wrappers)(function))
