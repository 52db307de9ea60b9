"""This module compiles kernels with numba, so that cached machine code is never out of date.

numba checks only the file that defines a function. It misses a change to a function or a constant
that the file imports (see "Caching limitations" in its manual). It names its cache files after the
function, so the name here carries a digest of all the source that the function can reach.

There is no fastmath: it would let results differ between machines, and even between code that was
just compiled and code from the cache.
"""

import logging
from collections.abc import Callable
from typing import Any

from numba import njit
from numba.core import event
from numba.extending import register_jitable

from markov_poisoning.fingerprint import code_digest


class _Notice(event.Listener):
    """It tells the user why the first fit waits. numba calls it only if its cache has no answer."""

    has_spoken = False

    def on_start(self, compiling: Any) -> None:
        is_ours = compiling.data["dispatcher"].py_func.__module__.startswith("markov_poisoning")
        if is_ours and not self.has_spoken:
            self.has_spoken = True
            logging.getLogger("markov_poisoning").warning(
                "Compiling the filters, which takes some seconds. Later runs need not."
            )

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Return the function compiled, with its machine code cached on disk where that is possible."""
    function.__qualname__ += f"_{code_digest([function.__module__])}"
    try:
        return njit(function, cache=True, error_model="numpy")
    except RuntimeError:  # no folder for the cache is writable, so each process compiles
        return njit(function, error_model="numpy")


def part_of_kernel(function: Callable[..., Any]) -> Any:
    """Return the function as a step that compiled kernels can call, and Python can too.

    The step must make no array of its own. It is compiled without reference counting, which would
    take longer than its arithmetic.
    """
    return register_jitable(_nrt=False, forceinline=True, error_model="numpy")(function)
