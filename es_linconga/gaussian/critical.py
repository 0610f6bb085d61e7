"""`critical_value`: the level that all of some correlated statistics stay within."""

import math
from typing import Literal, get_args

import torch
from scipy.special import ndtri, stdtrit
from torch import Tensor

from es_linconga._core.arrays import EPSILON, ArrayLike, as_real, device_of
from es_linconga._core.checks import check_between, check_choice, unwrap
from es_linconga._core.randomness import resolve_seed
from es_linconga._core.reporting import warn_unreliable
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.gaussian.polytope.problem import pose
from es_linconga.gaussian.probability import checked_df, log_probability
from es_linconga.gaussian.union import union_work

Tail = Literal["both", "upper", "lower"]

_DEFAULT_STDERR = 2.5e-4
_LARGE_VALUE = 8.0  # beyond it, the default error is relative
_FIRST_SAMPLES = 2**13
_MAX_WORK = 2e10  # nanoseconds for one probability
_MAX_STEPS = 60


@ordinary_torch()
@torch.no_grad()
def critical_value(
    probability: float,
    covariance: ArrayLike,
    *,
    A: ArrayLike | None = None,
    tail: Tail = "both",
    df: float | None = None,
    seed: int | None = None,
    target_stderr: float | None = None,
) -> Tensor:
    """The critical value c of simultaneous tests or intervals, such as Dunnett's or Tukey's.

    The statistics are the rows of `A x` for `x ~ N(0, covariance)`, each divided by its standard
    deviation.

    Args:
        probability: The probability that no statistic exceeds c, strictly between 0 and 1.
        covariance: `(batch) x D x D`, positive semi-definite.
        A: `(batch) x M x D`; `None` is the identity. The rows may depend on each other.
        tail: "both" bounds the largest absolute value, and "upper" the largest value. "lower"
            bounds the smallest from below, and is minus "upper".
        df: For Student's t: the degrees of freedom of a variance estimate that all rows share.
        seed: Makes the result repeatable; `None` draws one from torch's global generator.
        target_stderr: The standard error to reach. By default it is 0.00025, and grows in
            proportion to c beyond c = 8.

    Returns:
        `(batch)` values in float64.

    Raises:
        ValueError: If an argument is not valid, or a row has no variance.
    """
    probability = unwrap(probability)  # type: ignore[assignment]
    check_between("probability", probability, 0, 1)
    check_choice("tail", tail, get_args(Tail))
    df = checked_df(df)
    if target_stderr is not None:
        check_between("target_stderr", target_stderr, 0, math.inf)
    shape = as_real("covariance", covariance).shape or (1, 1)
    if len(shape) < 2 or not 0 < shape[-1] == shape[-2]:
        raise ValueError(f"covariance has shape {tuple(shape)}, but must end in D x D")
    mean = torch.zeros(shape[-1], device=device_of(covariance, A))
    batch, batch_shape, _ = pose(mean, covariance, 0.0, None, A)
    if not batch.lower.shape[1]:
        raise ValueError("A has no rows")
    spread = batch.covariance.diagonal(dim1=1, dim2=2).clamp_min(0)
    variances = spread
    if batch.A is not None:
        variances = torch.linalg.vecdot(batch.A @ batch.covariance, batch.A)
        spread = (batch.A.square() @ spread[..., None])[..., 0]
    if len(constant := (variances <= 16 * EPSILON * spread).nonzero()):
        raise ValueError(
            f"row {int(constant[0, 1])} has no variance under covariance, so it cannot be "
            "standardised. Leave it out of A."
        )
    seed, values = resolve_seed(seed), []
    for index, deviation in enumerate(variances.sqrt()):
        mean, own_covariance, _, _, rows = batch.map(lambda part, index=index: part[index])  # type: ignore[misc]
        maximum = _Maximum(mean, own_covariance, rows, deviation, tail == "both", df, seed)
        values.append(maximum.quantile(float(probability), target_stderr))
    return (-1 if tail == "lower" else 1) * batch.mean.new_tensor(values).view(batch_shape)


class _Maximum:
    """The distribution of the largest standardised row.

    A level is held as the `log(-log P)` of one row alone. That of all rows together exceeds it by
    the log of their effective number, which changes slowly, so the secant method is quick.
    """

    def __init__(
        self,
        mean: Tensor,
        covariance: Tensor,
        A: Tensor | None,
        deviation: Tensor,
        is_absolute: bool,
        df: float | None,
        seed: int,
    ) -> None:
        self._gaussian = (mean, covariance)
        self._A = A
        self._deviation = deviation
        self._is_absolute = is_absolute
        self._df = df
        self._seed = seed

    def _value(self, level: float) -> float:
        def below(probability: float) -> float:
            return float(ndtri(probability) if self._df is None else stdtrit(self._df, probability))

        failure = -math.expm1(-math.exp(level))
        if self._is_absolute or failure < 0.5:
            return -below(failure / (1 + self._is_absolute))
        return below(math.exp(-math.exp(level)))

    def _joint_level(self, level: float, num_samples: int) -> tuple[float, float]:
        """`log(-log P)` for all rows, and its standard error."""
        upper = self._value(level) * self._deviation
        found = log_probability(
            *self._gaussian,
            lower=-upper if self._is_absolute else None,
            upper=upper,
            A=self._A,
            df=self._df,
            num_samples=num_samples,
            seed=self._seed,
        )
        surprise = min(max(-float(found.log_prob), 1e-300), 1e300)
        return math.log(surprise), float(found.stderr) / surprise

    def quantile(self, probability: float, target_stderr: float | None) -> float:
        wanted, num_rows = math.log(-math.log(probability)), len(self._deviation)
        # The root lies between Bonferroni's level and that of one row.
        low, high = math.log(-math.log1p((probability - 1) / num_rows)), wanted
        most = _MAX_WORK / union_work(num_rows, min(num_rows, len(self._gaussian[0])))
        level, slope, num_samples = (low + high) / 2, 1.0, _FIRST_SAMPLES
        last = None
        for _ in range(_MAX_STEPS):
            joint, error = self._joint_level(level, num_samples)
            if (
                last is not None
                and level != last[0]
                and abs(joint - last[1]) > 8 * (error + last[2])
            ):
                slope = min(max((joint - last[1]) / (level - last[0]), 0.05), 1e3)
            last = (level, joint, error)
            if not (is_near := abs(joint - wanted) <= 5 * error + 1e-10 or high - low < 1e-10):
                low, high = (low, level) if joint > wanted else (level, high)
            proposed = level + (wanted - joint) / slope
            level = min(max(proposed, low), high)
            if level != proposed and not is_near:
                level += ((low + high) / 2 - level) / 8
            value = self._value(level)
            stderr = self._value(level - min(error / slope, 1.0)) - value
            target = target_stderr or _DEFAULT_STDERR * max(1.0, abs(value) / _LARGE_VALUE)
            if is_near and (stderr <= target or 2 * num_samples > most):
                break
            if is_near:
                growth = min(max((stderr / target) ** 2, 2), 16, most / num_samples)
                num_samples *= 2 ** round(math.log2(growth))
        if stderr > (1 if target_stderr else 4) * target or not is_near:
            warn_unreliable(
                f"the critical value has a standard error of {stderr:.2g}, as {target:.2g} would "
                "take too many samples. Raise target_stderr to accept that."
            )
        return value
