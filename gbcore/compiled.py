"""Numba's decorator with this project's settings, and the array types that kernels take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Positions = NDArray[np.int32]
Mask = NDArray[np.bool_]

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    """For short kernels, where giving up the interpreter lock would cost more than the work."""
    return cast(Function, numba.njit(cache=True, error_model="numpy")(function))


def compiled_inline(function: Function) -> Function:
    """For the innermost loops, where a call would spend its time counting references to arrays."""
    return cast(Function, numba.njit(cache=True, error_model="numpy", inline="always")(function))


def compiled_long(function: Function) -> Function:
    """For kernels whose time grows with the deployment: other threads run meanwhile."""
    return cast(Function, numba.njit(cache=True, error_model="numpy", nogil=True)(function))
