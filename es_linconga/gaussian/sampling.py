"""`sample_truncated`: choose a sampler, and return only points that meet the constraints."""

from collections.abc import Iterator
from typing import Any

import torch
from torch import Generator, Tensor

from es_linconga.gaussian.chains import sample_by_chains
from es_linconga.gaussian.domain import Domain
from es_linconga.gaussian.inputs import as_float64, check_choice, check_count, check_size
from es_linconga.gaussian.moves import MOVES
from es_linconga.gaussian.problem import make_problem
from es_linconga.gaussian.randomness import make_generator, normal, uniform
from es_linconga.gaussian.rejection import acceptance_rate, sample_by_rejection
from es_linconga.gaussian.reporting import progress_bar
from es_linconga.gaussian.splitting import find_interior
from es_linconga.gaussian.tilting import tilting_refusal

Rounds = Iterator[tuple[Tensor, Tensor]]
_LEAST_RATE = {"auto": 0.02, "tilting": 1e-4}
_CHEAP_DRAWS = 2**24  # of single variables: about a second, which exactness is always worth


@torch.no_grad()
def sample_truncated(
    num_samples: int,
    mean: Any,
    covariance: Any,
    *,
    lower: Any = None,
    upper: Any = None,
    A: Any = None,
    method: str = "auto",
    num_chains: int | None = None,
    burnin: int | None = None,
    thinning: int | None = None,
    interior_point: Any = None,
    seed: int | None = None,
    move: str | None = None,
    progress: bool | None = None,
) -> Tensor:
    """Sample `x ~ N(mean, covariance)` given `lower <= A x <= upper`.

    The problem, `seed` and `progress` are as for `log_probability`.

    Args:
        num_samples: How many samples to return.
        method: "tilting" gives exact independent samples, "liness" runs Markov chains, and
            "auto" uses tilting where enough of its draws are accepted, and chains elsewhere.
        num_chains: Chains run side by side. Sample i comes from chain `i % num_chains`.
        burnin: Steps discarded at the start; by default, set from measured mixing.
        thinning: Steps skipped between kept ones; by default, set from measured mixing.
        interior_point: `D`, strictly inside, where chains start; by default one is found.
        move: "one_arc" (the default under "liness"), "all_arcs", or "reflect" (under "auto").

    Returns:
        `num_samples x (batch) x D` samples in float64.
    """
    check_count("num_samples", -1 if num_samples is None else num_samples, 0)
    check_choice("method", method, ("auto", "tilting", "liness"))
    check_choice("move", move, (None, *MOVES))
    check_count("num_chains", num_chains)
    check_count("burnin", burnin, 0)
    check_count("thinning", thinning, 0)
    move = move or ("one_arc" if method == "liness" else "reflect")
    problem, batch_shape = make_problem(mean, covariance, lower, upper, A)
    size, dimension = problem.mean.shape
    check_size("the samples", (num_samples, size, dimension), "Lower num_samples.")
    generator = make_generator(seed, problem.mean.device)
    samples = problem.mean.new_empty(num_samples, size, dimension)
    with progress_bar(progress, "sample_truncated", "sample", num_samples * size) as bar:
        for index in range(size):
            domain = Domain(problem.select(index))
            starts = _checked_start(domain, interior_point)
            if not num_samples:
                continue
            rounds = _exact_rounds(domain, num_samples, method, generator)
            if rounds is None:
                if starts is None:
                    starts = find_interior(domain.walls, generator)
                rounds = sample_by_chains(
                    domain.walls, starts, num_samples, move, num_chains, burnin, thinning, generator
                )
            done, violations = 0, []
            for whitened, clearance in rounds:
                points = domain.to_points(whitened[: num_samples - done], generator)
                samples[done : done + len(points), index] = points
                violations.append(domain.violates(points, clearance[: len(points)]))
                done += len(points)
                bar.update(len(points))
            _replace_violations(samples[:, index], torch.cat(violations), generator)
    return samples.view(num_samples, *batch_shape, dimension)


def _checked_start(domain: Domain, interior_point: Any) -> Tensor | None:
    """Refuse an empty domain or a bad start. Returns the start as `1 x 1 x r`, if there is one."""
    if domain.is_contradictory or (interior_point is None and domain.is_empty()):
        raise ValueError(
            "the domain is empty or has zero width: lower <= A x <= upper has probability zero"
        )
    if interior_point is None:
        return None
    mean = domain.problem.mean
    point = as_float64("interior_point", interior_point, mean.device)
    if point.numel() != len(mean):
        raise ValueError(f"interior_point has shape {tuple(point.shape)}, not {tuple(mean.shape)}")
    whitened = domain.to_whitened(point.flatten())
    if whitened is None:
        raise ValueError("interior_point is outside the support of the singular covariance")
    start, walls = whitened[None, None], domain.walls
    if not domain.is_unconstrained and walls.shift_needed(walls.project(start)) >= 0:
        raise ValueError("interior_point is outside the domain, or on its boundary")
    return start


def _exact_rounds(
    domain: Domain, num_samples: int, method: str, generator: Generator
) -> Rounds | None:
    """Exact samples if the method allows them and they are affordable."""
    if domain.is_unconstrained:
        draws = normal(generator, num_samples, domain.normals.shape[1])
        return iter([(draws, draws.new_full((num_samples,), torch.inf))])
    if method == "liness":
        return None
    proposal = domain.proposal()
    if proposal is None or not proposal.is_solved:
        if method == "tilting":
            raise tilting_refusal(has_full_rank=proposal is not None, remedy='method="liness"')
        return None
    rate = acceptance_rate(proposal, generator)
    is_cheap = rate > 1e-3 and num_samples * len(domain.normals) < rate * _CHEAP_DRAWS
    if is_cheap or rate >= _LEAST_RATE[method]:
        return sample_by_rejection(domain, proposal, num_samples, rate, generator)
    if method == "tilting":
        raise ValueError(
            f'method="tilting" would accept only {rate:.1g} of its draws. Use method="auto".'
        )
    return None


def _replace_violations(samples: Tensor, violates: Tensor, generator: Generator) -> None:
    """Overwrite the samples that rounding pushed over a wall with copies of sound ones."""
    if not violates.any():
        return
    sound = (~violates).nonzero()[:, 0]
    if len(sound) < len(samples) / 2:
        raise ValueError(
            "the domain is too narrow for float64 at this mean and scale: rounding puts most "
            "samples outside. Widen the bounds, or centre the problem."
        )
    picks = (uniform(generator, len(samples) - len(sound)) * len(sound)).long()
    samples[violates] = samples[sound[picks]]
