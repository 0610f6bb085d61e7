"""The Holmes-Diaconis-Ross estimator: fresh chains walk down levels that were fixed beforehand.

Few long chains are run, and every state on them is counted (as in Dau and Chopin 2022).
"""

import math

import torch
from torch import Generator, Tensor
from tqdm import tqdm

from es_linconga.gaussian.lineage import Estimate, Generation, summarise
from es_linconga.gaussian.moves import Move, correlation
from es_linconga.gaussian.randomness import normal, resample, uniform
from es_linconga.gaussian.reporting import expect_more, warn_unreliable
from es_linconga.gaussian.subset import MAX_LEVELS, Levels, Start
from es_linconga.gaussian.walls import Walls, take_rows

_MEMORY_ALLOWED = 0.2  # chains run until their correlation with their start falls to this
_MAX_MIXING_SWEEPS = 8


class _Tally:
    """Each chain's weight inside the next level, and one of its states there, drawn by weight."""

    def __init__(self, walls: Walls, target: Tensor, points: Tensor, generator: Generator) -> None:
        self.walls, self.target, self.generator = walls, target[:, None], generator
        self.inside, self.total = points.new_zeros(2, *points.shape[:2])
        self.closest = torch.full_like(self.total, math.inf)
        self.kept = points.clone()

    def __call__(self, projections: Tensor, points: Tensor, weight: Tensor) -> None:
        needed = self.walls.shift_needed(projections)
        self.closest = torch.minimum(self.closest, needed)
        self.total += weight
        weight = weight * (needed <= self.target)
        self.inside += weight
        replace = uniform(self.generator, *weight.shape).mul_(self.inside).lt_(weight)
        self.kept.lerp_(points, replace[..., None])


def _num_sweeps(rates: Tensor, memory: Tensor, move: Move, states_per_chain: float) -> int:
    """Sweeps for one level of `K` polytopes: enough for the states asked for, and to mix."""
    sweeps = max(1, round(states_per_chain / float(move.states_per_sweep(rates).mean())))
    if move.thinning is not None:
        return sweeps
    to_mix = math.log(_MEMORY_ALLOWED) / memory.clamp(1e-3, 0.999).log()
    return max(sweeps, math.ceil(to_mix.clamp_max(_MAX_MIXING_SWEEPS).mean()))


def hdr(
    walls: Walls,
    start: Start,
    levels: Levels,
    move: Move,
    states_per_chain: float,
    generator: Generator,
    bar: tqdm,
) -> Estimate:
    """Estimate the probability of each polytope, given the level that `start` is spread over."""
    points, shift = start.points.clone(), start.shift.clone()
    num_chains = points.shape[1]
    column = torch.zeros_like(shift, dtype=torch.long)
    detour = torch.zeros_like(shift)  # an extra level, taken after all samples missed the next
    last_rate = torch.zeros_like(shift)
    generations: list[Generation] = []
    expect_more(bar, levels.shifts.shape[1])
    took_detour = False
    while len(active := (shift > 0).nonzero()[:, 0]):
        if len(generations) == 2 * MAX_LEVELS:
            raise ValueError("the chains make no headway into the domain. Raise num_samples.")
        at = (active, column[active])
        part, chains = walls.select(active), points[active]
        target = torch.maximum(levels.shifts[at], detour[active])
        tally = _Tally(part, target, chains, generator)
        memory = torch.zeros_like(target)
        if shift[active].isinf().all():
            for _ in range(math.ceil(states_per_chain)):
                chains = normal(generator, *chains.shape)
                tally(part.project(chains), chains, torch.ones_like(chains[..., 0]))
        else:
            # Shifts that the user chose come with no rates, so the last level's stand in.
            rates = levels.rates[at].where(levels.rates[at] > 0, last_rate[active])
            for _ in range(_num_sweeps(rates, levels.memory[at], move, states_per_chain)):
                chains, last_rate[active] = move.sweep(
                    part, shift[active], chains, rates, generator, tally
                )
            memory = correlation(points[active], chains)
        # A polytope that lost every sample stays where it is, and aims at what it did reach.
        lost = tally.inside.sum(-1) == 0
        took_detour |= bool(lost.any())
        fractions = tally.inside / tally.total.mean(-1, keepdim=True)
        fractions[lost], tally.kept[lost] = 1.0, chains[lost]
        parents = resample(generator, fractions, num_chains)
        points[active] = take_rows(tally.kept, parents)
        shift[active] = torch.where(lost, shift[active], target)
        column[active] += ~lost & (target == levels.shifts[at])
        detour[active] = torch.where(lost, tally.closest.median(-1).values, 0.0)
        generations.append(Generation(active, shift[active], fractions, parents, memory))
        bar.update()
    if took_detour:
        warn_unreliable(
            "a level lost all its samples, so a level was inserted before it; the estimate is no "
            "longer exactly unbiased. Raise num_samples."
        )
    return summarise(generations, points)
