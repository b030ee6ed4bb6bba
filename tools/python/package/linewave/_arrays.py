"""Checks the arrays that users give."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def as_array(name: str, value: object) -> NDArray[Any]:
    """Returns the value as an array of numbers. An array is not copied."""
    try:
        array = np.asarray(value)
    except ValueError as cause:
        raise ValueError(f"{name} is not a rectangular array: {cause}") from None
    if array.dtype.kind not in "iufc":
        raise TypeError(f"{name} must be an array of numbers, not {type(value).__name__} of {array.dtype}")
    return array


def numeric(name: str, value: object, *axes: str) -> NDArray[Any]:
    """Returns the value as an array of numbers with these axes."""
    array = as_array(name, value)
    if array.ndim != len(axes):
        raise ValueError(f"{name} has the shape {array.shape}, but its axes must be [{', '.join(axes)}]")
    return array


def whole(name: str, value: object) -> int:
    """Returns the value as a count or a time that Rust can hold."""
    if isinstance(value, bool) or not isinstance(value, (int, np.integer)):
        raise TypeError(f"{name} must be a whole number, not {type(value).__name__}")
    if not 0 <= value < 2**62:
        raise ValueError(f"{name} must be from 0 to 2**62, not {value}")
    return int(value)
