"""`log_probability`: check the arguments, and collect the results of `routes`."""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Literal, get_args

import torch
from torch import Tensor

from es_linconga._core.arrays import ArrayLike
from es_linconga._core.checks import check_between, check_choice, check_optional_count, unwrap
from es_linconga._core.randomness import make_generator
from es_linconga._core.reporting import progress_bar
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.gaussian.chains.moves import MOVES, Move, MoveName
from es_linconga.gaussian.gradients.autograd import with_gradient
from es_linconga.gaussian.polytope.problem import pose
from es_linconga.gaussian.routes.batch import SolvedBatch
from es_linconga.gaussian.routes.request import Request
from es_linconga.gaussian.routes.student import SolvedStudent
from es_linconga.gaussian.splitting.estimation import Settings
from es_linconga.gaussian.splitting.subset import LEVEL_RATIO, given_levels

Method = Literal["auto", "tilting", "hdr", "subset"]
_GAUSSIAN_DF = 1e15  # from here on, float64 cannot tell the scales from 1


@dataclass(frozen=True)
class LogProbability:
    """The result of `log_probability`.

    Attributes:
        log_prob: `(batch)` log probabilities, differentiable.
        stderr: `(batch)` standard errors of `log_prob`, in nats.
        method: The method that ran: "exact", "union", "radial", "tilting", "hdr" or "subset". If
            problems of a batch or independent blocks differ, several are joined by "+".
        shifts: The `T` levels' shifts, in standard deviations. Empty if no chains ran, for a
            batch, and with `df`. Independent blocks follow each other.
        ratios: The `T` estimated probabilities of each level given the one before.
    """

    log_prob: Tensor
    stderr: Tensor
    method: str
    shifts: Tensor = field(repr=False)
    ratios: Tensor = field(repr=False)


@ordinary_torch()
def log_probability(
    mean: ArrayLike,
    covariance: ArrayLike,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    A: ArrayLike | None = None,
    method: Method = "auto",
    num_samples: int | None = None,
    target_stderr: float | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    move: MoveName = "reflect",
    num_chains: int | None = None,
    thinning: int | None = None,
    level_ratio: float = LEVEL_RATIO,
    shifts: ArrayLike | None = None,
    df: float | None = None,
) -> LogProbability:
    """Estimate `log P(lower <= A x <= upper)` for `x ~ N(mean, covariance)`.

    Args:
        mean: `(batch) x D`. Batch dimensions of all five arguments broadcast.
        covariance: `(batch) x D x D`, positive semi-definite.
        lower: `(batch) x M`, a scalar, or `None` for no bound. Entries may be infinite.
        upper: The upper bounds, in the same form.
        A: `(batch) x M x D`; `None` is the identity.
        method: "tilting", "hdr", "subset", or "auto". "hdr" is the Holmes-Diaconis-Ross estimator
            (HDR). "auto" splits the constraints into independent blocks, and is exact for a block
            of one or two dimensions. For larger ones, pilot runs find the most efficient method,
            and HDR is the fallback.
        num_samples: The number of chain states per level for HDR and subset simulation. For the
            other methods it is the number of draws, rounded up to a power of two.
        target_stderr: Add samples until the standard error, in nats, is at most this.
        seed: Makes the result repeatable; `None` draws one from torch's global generator.
        progress: Show a progress bar; by default only on long runs in a terminal.
        move: How chains move: "reflect", or LinESS's "one_arc" or "all_arcs".
        num_chains: The number of chains per level.
        thinning: Count only one state in `thinning + 1`, and do not lengthen chains to mix.
        level_ratio: The target conditional probability of each level given the one before.
        shifts: For "hdr", levels to use in place of finding them: decreasing, and ending in 0.
        df: Degrees of freedom, above 0. x then has Student's t distribution, with the location
            `mean` and the scale matrix `covariance`.

    Returns:
        A `LogProbability`.

    Raises:
        ValueError: If an argument is not valid or past a size limit, or the method cannot apply.
    """
    check_options(method, move, num_samples, num_chains, thinning, target_stderr)
    check_between("level_ratio", level_ratio, 0, 1)
    if shifts is not None and method != "hdr":
        raise ValueError(f'shifts needs method="hdr", not {method!r}')
    df = checked_df(df)
    if shifts is not None and df is not None:
        raise ValueError("shifts does not go with df, under which each scale has its own levels")
    problem, batch_shape, check = pose(mean, covariance, lower, upper, A, is_marginal=True)
    settings = Settings(
        "subset" if method == "subset" else "hdr",
        Move(move, thinning),
        num_samples,
        num_chains,
        target_stderr,
        level_ratio,
        None if shifts is None else given_levels(shifts, problem.mean.device),
        saves_time=method == "auto" and num_samples is None and target_stderr is None,
    )
    generator = make_generator(seed, problem.mean.device)
    wants_A = problem.A is not None and problem.A.requires_grad
    shifts = ratios = problem.mean.new_zeros(0)
    with progress_bar(progress, "log_probability", "step") as bar:
        request = Request(method, settings, wants_A, generator, bar)
        if df is None:
            with torch.no_grad():
                solved = SolvedBatch(problem, request, check)
            log_prob = with_gradient(solved.log_prob, problem, solved.pullback)
            variance = solved.variance
            if solved.generations and not batch_shape:
                shifts = torch.cat([generation.shift for generation in solved.generations])
                ratios = torch.cat([one.fractions.mean(-1) for one in solved.generations])
        else:
            if check is not None:
                check()
            student = SolvedStudent(problem, df, request)
            log_prob, variance = student.log_prob, student.variance
    return LogProbability(
        log_prob.view(batch_shape),
        variance.sqrt().view(batch_shape),
        "+".join(sorted(request.methods)) or ("exact" if method == "auto" else method),
        shifts,
        ratios,
    )


def check_options(
    method: Method,
    move: MoveName,
    num_samples: int | None,
    num_chains: int | None,
    thinning: int | None,
    target_stderr: float | None,
) -> None:
    """Check those that `log_probability` and `truncated_moments` share."""
    check_choice("method", method, get_args(Method))
    check_choice("move", move, MOVES)
    check_optional_count("num_samples", num_samples, minimum=2)
    check_optional_count("num_chains", num_chains)
    check_optional_count("thinning", thinning, minimum=0)
    if target_stderr is not None:
        check_between("target_stderr", target_stderr, 0, math.inf)


def checked_df(df: object) -> float | None:
    """Degrees of freedom, or `None` for a Gaussian, which infinitely many also give."""
    if (df := unwrap(df)) is None:
        return None
    if isinstance(df, bool) or not isinstance(df, Real) or not float(df) > 0:
        raise ValueError(f"df must be a number above 0, or None for a Gaussian, not {df!r}")
    return float(df) if float(df) < _GAUSSIAN_DF else None
