"""Numba's decorator with this project's settings, and the array types that kernels take."""

import hashlib
import re
import warnings
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Positions = NDArray[np.int32]
Mask = NDArray[np.bool_]
Records = NDArray[Any]  # with named fields
Fields = tuple[Any, ...]  # of a named tuple, which Numba takes in half the time without its names

Function = TypeVar("Function", bound=Callable[..., Any])


def record_type(*names: str) -> np.dtype[Any]:
    """Fields of floats. Each argument may hold several names."""
    return np.dtype([(name, "f8") for name in " ".join(names).split()])


def compiled(function: Function) -> Function:
    """For short kernels, where giving up the interpreter lock would cost more than the work."""
    return _kernel(function)


def compiled_inline(function: Function) -> Function:
    """For the innermost loops, where a call would spend its time counting references to arrays."""
    return _kernel(function, inline="always")


def compiled_long(function: Function) -> Function:
    """For kernels whose time grows with the deployment: other threads run meanwhile."""
    return _kernel(function, nogil=True)


def _kernel(function: Function, **options: Any) -> Function:
    # Numba's cache misses a change to a function or a constant in another file. It files a kernel
    # under this name, so the name has to change with those files.
    function.__qualname__ += "_" + _sources_digest(function.__module__)
    try:
        return cast(Function, numba.njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:  # Numba found no folder that it can write
        _warn_of_no_cache()
        return cast(Function, numba.njit(error_model="numpy", **options)(function))


@cache
def _warn_of_no_cache() -> None:
    warnings.warn(
        "graphbandit cannot save its compiled code, so every start compiles it again; set "
        "NUMBA_CACHE_DIR to a folder that this user can write",
        stacklevel=1,
    )


@cache
def _sources_digest(module: str) -> str:
    """Of a module and of all that it imports from its own package, directly or not."""
    imports = re.compile(rf"^from ({module.partition('.')[0]}\S*) import (.*)", re.MULTILINE)
    sources, unread = {}, [module]
    while unread:
        if (name := unread.pop()) not in sources:
            sources[name], _ = _source(name)
            for origin, names in imports.findall(sources[name]):
                _, is_package = _source(origin)
                unread += [f"{origin}.{it}" for it in names.split(", ")] if is_package else [origin]
    return hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:8]


@cache
def _source(module: str) -> tuple[str, bool]:
    """Its text, and whether it is a package."""
    spec: Any = find_spec(module)
    if spec is None:
        return "", False
    return spec.loader.get_source(module) or "", spec.submodule_search_locations is not None
