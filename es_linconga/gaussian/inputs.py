"""Conversion and checking of what users pass in, and the limits on its size."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
import torch
from torch import Tensor

MAX_DIMENSION = 10_000
MAX_ELEMENTS = 2**28  # of any one array: 2 GiB of float64
MAX_SAMPLES = 2**28
EPSILON = torch.finfo(torch.float64).eps


def check_size(what: str, shape: tuple[int, ...], remedy: str) -> None:
    """Refuse an array of `shape` before it is allocated, if it is past the limit."""
    if math.prod(shape) > MAX_ELEMENTS:
        size = " x ".join(map(str, shape))
        raise ValueError(f"{what} would hold {size} numbers; the limit is {MAX_ELEMENTS}. {remedy}")


def check_count(name: str, value: int | None, minimum: int = 1, maximum: int = MAX_SAMPLES) -> None:
    """Refuse `value` unless it is `None` or an integer in the range."""
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, not {value!r}")
    if value > maximum:
        raise ValueError(f"{name} is {value}, past the limit of {maximum}. Ask for fewer.")


def check_between(name: str, value: float | None, low: float, high: float) -> None:
    """Refuse `value` unless it is `None` or a number strictly between `low` and `high`."""
    if value is not None and not (isinstance(value, Real) and low < value < high):
        raise ValueError(f"{name} must be a number above {low} and below {high}, not {value!r}")


def check_choice(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse `value` unless it is one of `choices`."""
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def device_of(*values: Any) -> torch.device:
    """The device of the first value that has one, or else the CPU."""
    devices = (getattr(value, "device", None) for value in values)
    return next((d for d in devices if isinstance(d, torch.device)), torch.device("cpu"))


def as_float64(
    name: str, value: Any, device: torch.device | None = None, *, allow_infinite: bool = False
) -> Tensor:
    """A tensor, array, list, number or `LinearOperator` as a float64 tensor, with its graph."""
    check_size(name, tuple(getattr(value, "shape", ())), "Split the problem.")
    if hasattr(value, "to_dense"):
        value = value.to_dense()
    try:
        tensor = _stack(value)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from error
    if tensor.is_complex():
        raise ValueError(f"{name} must be real, not complex")
    tensor = tensor.to(device=device, dtype=torch.float64)
    if tensor.isnan().any():
        raise ValueError(f"{name} contains NaN")
    if not allow_infinite and tensor.isinf().any():
        raise ValueError(f"{name} contains an infinite value; it must be finite")
    return tensor


def _stack(value: Any) -> Tensor:
    if isinstance(value, Tensor):
        return value
    if isinstance(value, list | tuple) and _holds_tensors(value):
        return torch.stack([_stack(item).double() for item in value])
    # NumPy reads Python floats as float64 whatever torch's default is.
    return torch.from_numpy(np.array(value, order="C"))


def _holds_tensors(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return any(map(_holds_tensors, value))
    return isinstance(value, Tensor)


def as_gaussian(mean: Any, covariance: Any, device: torch.device) -> tuple[Tensor, Tensor]:
    """A checked `(batch) x D` mean and a symmetric `(batch) x D x D` covariance."""
    mean = torch.atleast_1d(as_float64("mean", mean, device))
    dimension = mean.shape[-1]
    if not 0 < dimension <= MAX_DIMENSION:
        raise ValueError(
            f"mean has {dimension} dimensions; there must be from 1 to the limit of "
            f"{MAX_DIMENSION}. Drop unconstrained variables, or split independent blocks."
        )
    matrix = as_float64("covariance", covariance, device)
    if dimension == 1 and matrix.numel() == 1:
        matrix = torch.atleast_2d(matrix)
    if matrix.shape[-2:] != (dimension, dimension):
        raise ValueError(
            f"covariance has shape {tuple(matrix.shape)}, but a mean of shape "
            f"{tuple(mean.shape)} needs one that ends in {(dimension, dimension)}"
        )
    _check_covariance(matrix.detach(), _rounding_level(covariance))
    return mean, (matrix + matrix.mT) / 2


def _rounding_level(covariance: Any) -> float:
    """The relative fault put down to rounding, which a GP's subtractions amplify."""
    is_single = str(getattr(covariance, "dtype", "")).endswith(("32", "16"))
    return 3e-4 if is_single else 1e-6


def _check_covariance(matrix: Tensor, tolerance: float) -> None:
    asymmetry = (matrix - matrix.mT).abs().amax((-2, -1))
    if (asymmetry > tolerance * matrix.abs().amax((-2, -1))).any():
        raise ValueError(
            f"covariance is not symmetric: it differs from its transpose by {asymmetry.max():.3g}"
        )
    if not torch.linalg.cholesky_ex(matrix).info.any():
        return
    eigenvalues = torch.linalg.eigvalsh(matrix)
    if (eigenvalues[..., 0] < -tolerance * eigenvalues[..., -1]).any():
        raise ValueError(
            "covariance is not positive semi-definite: it is indefinite or negative, with an "
            f"eigenvalue of {eigenvalues.min():.3g}"
        )


def broadcast_batches(**shapes: torch.Size) -> torch.Size:
    """The common batch shape of the named arguments."""
    try:
        return torch.Size(np.broadcast_shapes(*shapes.values()))
    except ValueError as error:
        listed = ", ".join(f"{name} {tuple(shape)}" for name, shape in shapes.items())
        raise ValueError(f"the batch shapes do not broadcast: {listed}") from error
