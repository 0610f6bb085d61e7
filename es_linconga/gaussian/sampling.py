"""`sample_truncated`: choose a sampler, and return only points that meet the constraints."""

from collections.abc import Iterator
from typing import Literal, get_args

import torch
from torch import Generator, Tensor
from tqdm import tqdm

from es_linconga._core.arrays import ArrayLike, as_float64
from es_linconga._core.checks import check_choice, check_count, check_optional_count, check_size
from es_linconga._core.randomness import make_generator, normal, uniform
from es_linconga._core.reporting import progress_bar
from es_linconga._core.torch_modes import ordinary_torch
from es_linconga.gaussian.chains.moves import MOVES, MoveName
from es_linconga.gaussian.chains.sampler import Schedule, sample_by_chains
from es_linconga.gaussian.polytope.domain import Domain
from es_linconga.gaussian.polytope.points import PointMap
from es_linconga.gaussian.polytope.problem import pose
from es_linconga.gaussian.routes.samples import sample_together
from es_linconga.gaussian.splitting.estimation import find_interior, reachable_frame
from es_linconga.gaussian.splitting.restart import restart
from es_linconga.gaussian.tilting.minimax import minimax_proposal
from es_linconga.gaussian.tilting.ordering import order_domain
from es_linconga.gaussian.tilting.proposal import draw_work, tilting_refusal
from es_linconga.gaussian.tilting.rejection import RejectionSampler
from es_linconga.gaussian.tilting.twisting import MAX_TWISTED, twisted_proposal

Method = Literal["auto", "tilting", "liness"]
Rounds = Iterator[tuple[Tensor, Tensor]]
_LEAST_RATE = {"auto": 0.02, "tilting": 1e-4}
_CHEAP_WORK = 1e9  # nanoseconds, which exactness is always worth
_LEAST_TWISTED_RATE = 0.01  # below it, a few of the pilot's weights are much of its total


@ordinary_torch()
@torch.no_grad()
def sample_truncated(
    num_samples: int,
    mean: ArrayLike,
    covariance: ArrayLike,
    *,
    lower: ArrayLike | None = None,
    upper: ArrayLike | None = None,
    A: ArrayLike | None = None,
    method: Method = "auto",
    num_chains: int | None = None,
    burnin: int | None = None,
    thinning: int | None = None,
    interior_point: ArrayLike | None = None,
    seed: int | None = None,
    move: MoveName | None = None,
    progress: bool | None = None,
    start: ArrayLike | None = None,
) -> Tensor:
    """Sample `x ~ N(mean, covariance)` given `lower <= A x <= upper`.

    A row with `lower == upper` is an equality. The samples are conditioned on it, and meet it to
    rounding.

    Args:
        num_samples: How many samples to return.
        mean: `(batch) x D`. Batch dimensions of all five arguments broadcast.
        covariance: `(batch) x D x D`, positive semi-definite.
        lower: `(batch) x M`, a scalar, or `None` for no bound. Entries may be infinite.
        upper: The upper bounds, in the same form.
        A: `(batch) x M x D`; `None` is the identity.
        method: "tilting" gives exact independent samples, "liness" runs Markov chains, and
            "auto" uses tilting where enough of its draws are accepted, and elsewhere the best
            chain: independent twisted draws with a Metropolis step, or else reflection.
        num_chains: The number of parallel chains. Sample i comes from chain `i % num_chains`,
            unless the domain is so thin that some samples are dropped.
        burnin: Steps discarded at the start; by default, set from measured mixing.
        thinning: Steps skipped between kept states; by default, set from measured mixing.
        interior_point: `D`, strictly inside, where chains start; by default one is found.
        seed: Makes the result repeatable; `None` draws one from torch's global generator.
        move: "one_arc" (the default under "liness"), "all_arcs", or "reflect" (under "auto").
        progress: Show a progress bar; by default only on long runs in a terminal.
        start: `n x (batch) x D0` samples from an earlier call, to run chains from. Constraints may
            have been added since, and variables after those `D0`. No burn-in is then needed.

    Returns:
        `num_samples x (batch) x D` samples in float64.

    Raises:
        ValueError: If an argument is not valid, the domain is empty, or the method cannot apply.
    """
    check_count("num_samples", num_samples, minimum=0)
    check_choice("method", method, get_args(Method))
    check_choice("move", move, (None, *MOVES))
    check_optional_count("num_chains", num_chains)
    check_optional_count("burnin", burnin, minimum=0)
    check_optional_count("thinning", thinning, minimum=0)
    move = move or ("one_arc" if method == "liness" else "reflect")
    schedule = Schedule(move, num_chains, burnin, thinning, is_restart=start is not None)
    batch, batch_shape, _ = pose(mean, covariance, lower, upper, A)
    size, dimension = batch.mean.shape
    if start is not None and (method == "tilting" or interior_point is not None):
        raise ValueError('start does not go with interior_point, or with method="tilting"')
    earlier = None if start is None else _as_earlier(start, batch_shape, batch.mean)
    check_size("the samples", (num_samples, size, dimension), "Lower num_samples.")
    generator = make_generator(seed, batch.mean.device)
    samples = batch.mean.new_empty(num_samples, size, dimension)
    is_done = batch.mean.new_zeros(size, dtype=torch.bool)
    with progress_bar(progress, "sample_truncated", "sample", num_samples * size) as bar:
        if method != "liness" and interior_point is None and start is None and samples.numel():
            is_done = sample_together(batch, samples, generator)
            bar.update(num_samples * int(is_done.sum()))
        for index in (~is_done).nonzero()[:, 0].tolist():
            domain = Domain(batch.one(index, (~batch.is_idle[index]).nonzero()[:, 0]))
            point_map = PointMap(domain)
            starts = _checked_start(domain, interior_point)
            if not num_samples:
                continue
            if earlier is not None:
                starts = point_map.completed(earlier[:, index], generator)[None]
            rounds = _tilted_rounds(
                domain, num_samples, method if start is None else "liness", generator
            )
            rounds = rounds or _chain_rounds(domain, starts, num_samples, schedule, generator)
            _fill(samples[:, index], rounds, point_map, generator, bar)
    return samples.view(num_samples, *batch_shape, dimension)


def _as_earlier(start: ArrayLike, batch_shape: torch.Size, means: Tensor) -> Tensor:
    """The checked `start`, as `n x P x D0`."""
    points = as_float64("start", start, means.device)
    is_shaped = points.ndim >= 2 and points.shape[1:-1] == batch_shape
    if not is_shaped or not len(points) or not 0 < points.shape[-1] <= means.shape[1]:
        wanted = " x ".join(map(str, ["n", *batch_shape, "D0"]))
        raise ValueError(
            f"start has shape {tuple(points.shape)}, but must be {wanted}: one or more samples "
            f"of the first 1 to {means.shape[1]} variables"
        )
    return points.reshape(len(points), len(means), points.shape[-1])


def _fill(
    samples: Tensor, rounds: Rounds, point_map: PointMap, generator: Generator, bar: tqdm
) -> None:
    """Fill `N x D` samples from the rounds. One that rounding pushed over a wall is drawn again."""
    done = num_lost = 0
    while done < len(samples):
        whitened, clearance = next(rounds)
        points = point_map.to_points(whitened, generator)
        is_sound = point_map.are_sound(points, clearance)
        if not is_sound.all():
            points = points[is_sound]
            num_lost += len(is_sound) - len(points)
        if num_lost > 16 + done + len(points):
            raise ValueError(
                "the domain is too narrow for float64 at this mean and scale: rounding puts most "
                "samples outside. Widen the bounds, or centre the problem."
            )
        points = points[: len(samples) - done]
        samples[done : done + len(points)] = points
        done += len(points)
        bar.update(len(points))


def _checked_start(domain: Domain, interior_point: ArrayLike | None) -> Tensor | None:
    """Refuse an empty domain or a bad start. Returns the start as `1 x 1 x r`, if there is one."""
    if domain.is_contradictory or (interior_point is None and domain.is_empty()):
        raise ValueError(
            "the domain is empty or has zero width. To sample under an equality, give its row the "
            "same lower and upper bound."
        )
    if interior_point is None:
        return None
    mean = domain.problem.mean
    point = as_float64("interior_point", interior_point, mean.device)
    if point.numel() != len(mean):
        raise ValueError(f"interior_point has shape {tuple(point.shape)}, not {tuple(mean.shape)}")
    whitened = PointMap(domain).to_whitened(point.flatten())
    if whitened is None:
        raise ValueError("interior_point is outside the support of the singular covariance")
    start = whitened[None, None]
    walls = domain.walls
    if not domain.is_unconstrained and walls.shift_needed(walls.project(start)) >= 0:
        raise ValueError("interior_point is outside the domain, or on its boundary")
    return start


def _chain_rounds(
    domain: Domain, start: Tensor | None, num_samples: int, schedule: Schedule, generator: Generator
) -> Rounds:
    frame = reachable_frame(domain)
    if start is None:
        starts = find_interior(frame.walls, generator)
    else:
        starts = (
            restart(frame, start[0], generator) if schedule.is_restart else frame.from_prior(start)
        )
    for points, clearance in sample_by_chains(
        frame.walls, starts, num_samples, schedule, generator
    ):
        if frame.axes is None:
            yield points, clearance
            continue
        # Dropping a few samples undoes the frame's weights.
        chance = (frame.log_weight(points) - frame.max_log_weight).exp()
        is_kept = uniform(generator, len(points)) < chance
        yield frame.to_prior(points[is_kept]), clearance[is_kept] * frame.wall_scale.min()


def _tilted_rounds(
    domain: Domain, num_samples: int, method: str, generator: Generator
) -> Rounds | None:
    """Samples from tilted draws, if the method allows them and they are affordable."""
    if domain.is_unconstrained:
        draws = normal(generator, num_samples, domain.normals.shape[1])
        return iter([(draws, draws.new_full((num_samples,), torch.inf))])
    if method == "liness":
        return None
    box = order_domain(domain)
    if box is None or not (minimax := minimax_proposal(box)).is_solved:
        if method == "tilting":
            raise tilting_refusal(has_full_rank=box is not None, remedy='method="liness"')
        return None
    exact = RejectionSampler(domain, minimax, generator)
    work = num_samples * draw_work(len(domain.normals))
    if exact.rate >= _LEAST_RATE[method] or exact.rate > max(1e-3, work / _CHEAP_WORK):
        return exact.rounds(num_samples)
    if method == "tilting":
        raise ValueError(
            f'method="tilting" would accept only {exact.rate:.1g} of its draws. Use method="auto".'
        )
    if (
        len(domain.normals) > MAX_TWISTED
        or not (twisted := twisted_proposal(box, minimax)).is_solved
    ):
        return None
    chain = RejectionSampler(domain, twisted, generator)
    return chain.rounds(num_samples) if chain.rate >= _LEAST_TWISTED_RATE else None
