"""The evaluations of one run of `minimize`."""

import math
from typing import Any

import numpy as np
import torch
from scipy.optimize import OptimizeResult
from torch import Tensor


class History:
    """Points and their values, in the order of evaluation."""

    def __init__(self, dimension: int) -> None:
        self._dimension = dimension
        self._rows: list[list[float]] = []  # a point and its value, added in one step
        self.num_calls = self.num_batches = 0

    def __len__(self) -> int:
        return len(self._rows)

    def add(self, point: Tensor, value: Any, is_new: bool = True) -> None:
        """Record what `fun` returned at a point."""
        try:
            number = float(value.item() if hasattr(value, "item") else np.asarray(value).item())
        except (TypeError, ValueError, RuntimeError) as error:
            raise ValueError(f"fun must return one real number, not {value!r}") from error
        self._rows.append([*point.tolist(), number])
        self.num_calls += is_new

    def _table(self) -> Tensor:
        return torch.tensor(self._rows, dtype=torch.float64).view(-1, self._dimension + 1)

    @property
    def points(self) -> Tensor:
        return self._table()[:, :-1].contiguous()

    @property
    def values(self) -> Tensor:
        return self._table()[:, -1].contiguous()

    def result(self, message: str, success: bool = False) -> OptimizeResult:
        """The history and its best finite evaluation."""
        points, values = self.points.numpy(), self.values.numpy()
        x, fun = np.full(self._dimension, math.nan), math.nan
        if np.isfinite(values).any():
            best = np.where(np.isfinite(values), values, math.inf).argmin()
            x, fun = points[best].copy(), float(values[best])
        else:
            success, message = False, f"{message} No evaluation gave a finite value."
        return OptimizeResult(
            x=x,
            fun=fun,
            x_iters=points,
            func_vals=values,
            nfev=self.num_calls,
            nit=self.num_batches,
            success=success,
            message=message,
        )
