"""The methods "hdr" and "subset" for one domain: how many chains, how long, and when to warn."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from torch import Generator, Tensor
from tqdm import tqdm

from es_linconga._core.checks import MAX_SAMPLES, check_size
from es_linconga._core.reporting import warn_unreliable
from es_linconga.gaussian.chains.moves import Move, affordable_chains
from es_linconga.gaussian.polytope.domain import FURTHEST_RESOLVED, Domain
from es_linconga.gaussian.polytope.frame import CoordinateFrame
from es_linconga.gaussian.polytope.walls import WORK_OF_ANY_BOUNCE, Walls
from es_linconga.gaussian.splitting.hdr import hdr
from es_linconga.gaussian.splitting.lineage import Estimate
from es_linconga.gaussian.splitting.subset import (
    LEVEL_RATIO,
    Levels,
    Start,
    check_reachable,
    gaussian_start,
    subset_simulation,
)

DEFAULT_SAMPLES = {"hdr": 16_384, "subset": 2048}
PILOT_CHAINS = 48
# Under "auto", large problems get fewer samples, down to a least number.
_AFFORDABLE_WORK = 2**31  # in the units of `Walls.work`: about five seconds of one core
_LEAST_SAMPLES = 3072
_LARGE = 1024  # walls and coordinates together


@dataclass(frozen=True)
class Settings:
    """The arguments of `log_probability` that steer the chains."""

    method: str
    move: Move
    num_samples: int | None = None
    num_chains: int | None = None
    target_stderr: float | None = None
    level_ratio: float = LEVEL_RATIO
    levels: Levels | None = None
    saves_time: bool = False  # whether a large problem may get less than the default effort
    is_rough: bool = False  # the answer only guides further work, so any is taken without a warning


class SplittingResult(NamedTuple):
    """The outcome for one domain."""

    estimate: Estimate
    stderr: float


def reachable_frame(domain: Domain) -> CoordinateFrame:
    """The domain's frame, unless it lies too far out for any frame to keep its digits."""
    if domain.walls.offsets.min() < -FURTHEST_RESOLVED:
        check_reachable(domain.walls, LEVEL_RATIO)
    return domain.frame


def find_interior(walls: Walls, generator: Generator) -> Tensor:
    """`1 x C x r` points inside one polytope, roughly spread over it."""
    check_reachable(walls, LEVEL_RATIO)
    return descend(walls, gaussian_start(walls, PILOT_CHAINS), generator)


def descend(walls: Walls, start: Start, generator: Generator) -> Tensor:
    """The same, from chains at some level."""
    # With fewer bounces, the chains' copies never part among many walls, and the levels stall.
    move = Move(bounces=max(16, walls.normals.shape[1] // 8))
    return subset_simulation(walls, start, move, generator)[1].points


def estimate_by_splitting(
    walls: Walls, settings: Settings, generator: Generator, bar: tqdm
) -> SplittingResult:
    """Estimate the probability of one polytope that has an interior."""
    check_reachable(walls, settings.level_ratio)
    levels = settings.levels
    if settings.method == "hdr" and levels is None:
        is_large = settings.saves_time and walls.num_walls + walls.rank > _LARGE
        count = PILOT_CHAINS // 2 if is_large else PILOT_CHAINS
        levels = _subset(walls, settings, count, count, generator, bar)[0]
        if settings.saves_time:
            settings = _within_budget(settings, walls, levels)
    num_samples = settings.num_samples or DEFAULT_SAMPLES[settings.method]
    while True:
        split = _run(walls, settings, levels, num_samples, generator, bar)
        if settings.target_stderr is None or split.stderr <= settings.target_stderr:
            break
        # The run so far only sizes the next one, which keeps the estimate unbiased.
        growth = max(2.0, 1.3 * (split.stderr / settings.target_stderr) ** 2)
        if num_samples * growth > MAX_SAMPLES:
            raise ValueError(
                f"target_stderr={settings.target_stderr} would take more than the limit of "
                f"{MAX_SAMPLES} samples a level; {num_samples} gave {split.stderr:.2g}. Raise it."
            )
        num_samples = math.ceil(num_samples * growth)
    if settings.is_rough:
        return split
    if split.estimate.took_detour.any():
        warn_unreliable(
            "a level lost all its samples, so a level was inserted before it; the estimate is no "
            "longer exactly unbiased. Raise num_samples."
        )
    if split.estimate.is_unmixed.any():
        warn_unreliable(
            "the chains have not mixed, or are too few: the estimate may be too low by more than "
            'its stderr. Raise num_samples, and use move="reflect".'
        )
    return split


def _within_budget(settings: Settings, walls: Walls, levels: Levels) -> Settings:
    """The settings, with fewer samples if the default number would take long."""
    flight = walls.num_walls + walls.rank + WORK_OF_ANY_BOUNCE
    affordable = _AFFORDABLE_WORK // (levels.shifts.shape[1] * flight)
    if affordable >= DEFAULT_SAMPLES["hdr"]:
        return settings
    num_samples = max(affordable, _LEAST_SAMPLES)
    # Each chain must still be long enough to mix.
    return replace(
        settings,
        num_samples=num_samples,
        num_chains=settings.num_chains or max(16, num_samples // 256),
    )


def _run(
    walls: Walls,
    settings: Settings,
    levels: Levels | None,
    num_samples: int,
    generator: Generator,
    bar: tqdm,
) -> SplittingResult:
    least = 16 if settings.method == "hdr" else min(num_samples, 128)
    num_chains = settings.num_chains or min(
        max(least, num_samples // 32), affordable_chains(walls, least=max(least, 32))
    )
    check_size("the chains", (num_chains, walls.num_walls + walls.rank), "Lower num_chains.")
    if levels is None:
        estimate = _subset(walls, settings, num_chains, num_samples, generator, bar)[1]
    else:
        start = gaussian_start(walls, num_chains)
        states = num_samples / num_chains
        estimate = hdr(walls, start, levels, settings.move, states, generator, bar)
    # If every sample fell inside, the spread is zero but the estimate is only good to one sample.
    return SplittingResult(estimate, math.hypot(math.sqrt(estimate.variance), 1 / num_samples))


def _subset(
    walls: Walls,
    settings: Settings,
    num_chains: int,
    num_samples: int,
    generator: Generator,
    bar: tqdm,
) -> tuple[Levels, Estimate]:
    check_size("a level", (num_samples, walls.num_walls), 'Lower num_samples or use method="hdr".')
    levels, estimate, _ = subset_simulation(
        walls,
        gaussian_start(walls, num_chains),
        settings.move,
        generator,
        sweeps=math.ceil(num_samples / num_chains),
        level_ratio=settings.level_ratio,
        bar=bar,
    )
    return levels, estimate
