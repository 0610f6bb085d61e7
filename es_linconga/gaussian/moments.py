"""`truncated_moments`: check the arguments, and choose between derivatives and samples."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from es_linconga._core.arrays import ArrayLike
from es_linconga._core.checks import MAX_ELEMENTS
from es_linconga._core.randomness import draw_seed, make_generator
from es_linconga._core.reporting import progress_bar
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.gaussian.chains.moves import Move, MoveName
from es_linconga.gaussian.polytope.problem import Batch, pose
from es_linconga.gaussian.probability import Method, check_options, checked_df
from es_linconga.gaussian.routes.moments import Moments, mixed, moments_by_derivatives
from es_linconga.gaussian.routes.race import warn_of_missed_target
from es_linconga.gaussian.routes.request import Request
from es_linconga.gaussian.routes.student import SolvedStudent, at_scales
from es_linconga.gaussian.sampling import sample_truncated
from es_linconga.gaussian.splitting.estimation import Settings
from es_linconga.gaussian.tilting.proposal import draw_work, tilting_refusal

_USUAL_WORK = 3e7  # nanoseconds of draws in a call
_USUAL_SAMPLES = (2**14, 2**18)
_DRAWS_FOR_A_SAMPLE = 8  # a sample from chains costs at least so many tilted draws
_LEAST_SAMPLES = 512
_MAX_WORK = 1e10
_LEAST_DF = 2.1  # nearer to 2, the variance comes from scales that float64 cannot hold


@dataclass(frozen=True)
class TruncatedMoments:
    """The result of `truncated_moments`.

    Attributes:
        mean: `(batch) x D`.
        covariance: `(batch) x D x D`.
        mean_stderr: The standard error of each entry of `mean`.
        covariance_stderr: The same for `covariance`.
    """

    mean: Tensor
    covariance: Tensor
    mean_stderr: Tensor
    covariance_stderr: Tensor


@ordinary_torch()
@torch.no_grad()
def truncated_moments(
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
    df: float | None = None,
) -> TruncatedMoments:
    """The mean and covariance of `x ~ N(mean, covariance)` given `lower <= A x <= upper`.

    Args:
        mean: `(batch) x D`. Batch dimensions of all five arguments broadcast.
        covariance: `(batch) x D x D`, positive semi-definite.
        lower: `(batch) x M`, a scalar, or `None` for no bound. Entries may be infinite.
        upper: The upper bounds, in the same form. A row with `lower == upper` is an equality.
        A: `(batch) x M x D`; `None` is the identity.
        method: "tilting" differentiates that estimate of the probability. "hdr" and "subset" both
            average samples from chains. "auto" differentiates where the constraints have full rank,
            which is exact for one or two of them, and otherwise averages `sample_truncated`.
        num_samples: The number of tilted draws. Where samples are averaged instead, an eighth as
            many are taken.
        target_stderr: Add samples until every standard error, in units of the truncated standard
            deviations, is at most this.
        seed: Makes the result repeatable; `None` draws one from torch's global generator.
        progress: Show a progress bar; by default only on long runs in a terminal.
        move: How chains move, as for `sample_truncated`.
        num_chains: The number of parallel chains.
        thinning: The number of steps skipped between kept states.
        df: For Student's t, as in `log_probability`. It must be at least 2.1, unless the domain is
            bounded on all sides, and there can be no equality.

    Returns:
        A `TruncatedMoments`. It is not differentiable.

    Raises:
        ValueError: If an argument is not valid, the domain is empty, or the method cannot apply.
    """
    check_options(method, move, num_samples, num_chains, thinning, target_stderr)
    df = checked_df(df)
    batch, shape, _ = pose(mean, covariance, lower, upper, A)
    batch = batch.map(Tensor.detach)
    size, work = len(batch.mean), draw_work(batch.lower.shape[1])
    affordable = 2 ** round(math.log2(_USUAL_WORK / work / max(size, 1)))
    count = num_samples or min(max(affordable, _USUAL_SAMPLES[0]), _USUAL_SAMPLES[1])
    generator = make_generator(seed, batch.mean.device)
    with progress_bar(progress, "truncated_moments", "step") as bar:
        settings = Settings("hdr", Move(move, thinning), num_chains=num_chains)
        request = Request(method, settings, False, generator, bar, tilts_near_one=True)
        found = Moments(*map(torch.zeros_like, 2 * batch[:2]))
        is_open = torch.ones_like(batch.mean[:, 0], dtype=torch.bool)
        while is_open.any():
            rest = batch.map(lambda part: part[is_open])  # noqa: B023
            if df is None:
                parts = _gaussian(
                    rest, torch.full((len(rest.mean),), count).to(is_open.device), request
                )
            else:
                parts = _student(rest, df, count, request)
            for field, part in zip(found, parts, strict=True):
                field[is_open] = part
            worst = float(found.relative_stderr.max())
            is_open = found.relative_stderr > (target_stderr or math.inf)
            if target_stderr and is_open.any() and count * work > _MAX_WORK / 16:
                warn_of_missed_target(target_stderr, worst)
                break
            count *= 4
    return TruncatedMoments(*(field.view(*shape, *field.shape[1:]) for field in found))


def _gaussian(batch: Batch, counts: Tensor, request: Request) -> Moments:
    found = Moments(batch.mean.clone(), batch.covariance.clone(), *map(torch.zeros_like, batch[:2]))
    if batch.is_idle.all():
        return found
    is_done = torch.zeros_like(batch.mean[:, 0], dtype=torch.bool)
    has_few_rows = batch.lower.shape[1] <= max(batch.mean.shape[1], 2)
    if request.method in ("auto", "tilting") and has_few_rows:
        found, is_done = moments_by_derivatives(batch, counts, request)
    if request.method == "tilting" and not is_done.all():
        raise tilting_refusal(has_full_rank=False, remedy='method="hdr"')
    sample_counts = (counts // _DRAWS_FOR_A_SAMPLE).clamp_min(_LEAST_SAMPLES).tolist()
    if request.method == "auto":  # in a far corner of a domain, derivatives can be the noisier
        errors = found.relative_stderr.tolist()
        are_precise = [
            own < 6 / math.sqrt(n) for own, n in zip(errors, sample_counts, strict=False)
        ]
        is_done &= is_done.new_tensor(are_precise)
    for index in (~is_done).nonzero()[:, 0].tolist():
        for field, part in zip(
            found, _by_samples(batch, index, sample_counts[index], request), strict=True
        ):
            field[index] = part[0]
    return found


def _by_samples(batch: Batch, index: int, count: int, request: Request) -> Moments:
    mean, covariance, lower, upper, A = batch.map(lambda part: part[index])
    move = request.settings.move
    samples = sample_truncated(
        min(count, MAX_ELEMENTS // len(mean)),
        mean,
        covariance,
        lower=lower,
        upper=upper,
        A=A,
        method="auto" if request.method == "auto" else "liness",
        num_chains=request.settings.num_chains,
        thinning=move.thinning,
        seed=draw_seed(request.generator),
        move=move.name,
        progress=False,
    )
    return Moments.of_samples(samples)


def _student(batch: Batch, df: float, count: int, request: Request) -> Moments:
    """Mix the Gaussians' moments over the scale."""
    is_slab = batch.lower.isfinite() & batch.upper.isfinite()
    ranks = (
        is_slab.sum(1)
        if batch.A is None
        else torch.linalg.matrix_rank(batch.A * is_slab[..., None])
    )
    is_bounded = bool((ranks == batch.mean.shape[1]).all())
    if df < _LEAST_DF and not is_bounded:
        raise ValueError(
            f"df is {df}, but must be at least {_LEAST_DF} unless the domain is bounded on all "
            "sides, as the variance may be infinite"
        )
    for_weights = replace(request, settings=replace(request.settings, num_samples=count))
    solved = SolvedStudent(batch, df, for_weights, power=0.0 if is_bounded else 2.0)
    if solved.log_prob.isinf().any():
        raise ValueError(
            "the domain is empty or has zero width. With df, no row can be an equality"
        )
    mixtures = []
    for index, rule in enumerate(solved.rules):
        log_weights, stderr = (
            torch.from_numpy(own).to(batch.mean)
            for own in (rule.log_weights + rule.log_prob, rule.stderr)
        )
        counts = (count * log_weights.softmax(0)).long()
        nodes = at_scales(batch, torch.full_like(counts, index), rule.log_scales)
        mixtures.append(mixed(_gaussian(nodes, counts, request), log_weights, stderr))
    return Moments(*map(torch.cat, zip(*mixtures, strict=True)))
