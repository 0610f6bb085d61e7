"""Random numbers from a private generator, so that a seed leaves the global one alone."""

import hashlib
import math
from numbers import Integral

import torch
from torch import Generator, Tensor

from es_linconga._core.torch_modes import ordinary_torch


def resolve_seed(seed: int | None) -> int:
    """The user's seed, or for `None` one that is drawn from torch's global generator."""
    if seed is None:
        # Tools that read JSON numbers as floats keep 53 bits.
        return int(torch.randint(2**53, (), device="cpu"))
    if not isinstance(seed, Integral):
        raise ValueError(f"seed must be an integer or None, not {seed!r}")
    return int(seed)


def make_generator(seed: int | None, device: torch.device | str = "cpu") -> Generator:
    """A private generator for `seed`."""
    return Generator(device).manual_seed(resolve_seed(seed) % 2**64)


def derive_seed(seed: int, *labels: object) -> int:
    """A 32-bit seed for one purpose. Other labels give unrelated seeds."""
    text = " ".join(map(str, (seed, *labels)))
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4])


def draw_seed(generator: Generator) -> int:
    """A seed for another generator."""
    return int(torch.randint(2**31 - 1, (), generator=generator, device=generator.device))


def normal(generator: Generator, *shape: int) -> Tensor:
    """Standard normals in float64, drawn in float32 because that is five times as fast."""
    return single_normal(generator, *shape).double()


def single_normal(generator: Generator, *shape: int) -> Tensor:
    """Standard normals in float32."""
    return torch.randn(shape, generator=generator, device=generator.device, dtype=torch.float32)


def uniform(generator: Generator, *shape: int) -> Tensor:
    """Uniforms on [0, 1) in float64."""
    return torch.rand(shape, generator=generator, device=generator.device, dtype=torch.float64)


def open_uniform(generator: Generator, *shape: int) -> Tensor:
    """Uniforms that are never 0 or 1, whose normal quantiles are therefore finite."""
    return uniform(generator, *shape).clamp_(1e-15, 1 - 1e-15)


def stratified(generator: Generator, count: int) -> Tensor:
    """The midpoints of `count` equal parts of the unit interval, in a random order."""
    return (torch.randperm(count, generator=generator).double() + 0.5) / count


def log_uniform(generator: Generator, count: int, low: float, high: float) -> Tensor:
    """`count` numbers from `low` to `high` whose logarithms are uniform."""
    return low * (math.log(high / low) * uniform(generator, count)).exp()


@ordinary_torch()  # torch makes Sobol points only on the CPU
def sobol(generator: Generator, count: int, dimension: int, *, skip: int = 0) -> Tensor:
    """`count x dimension` scrambled Sobol points in float64, after the first `skip`."""
    engine = torch.quasirandom.SobolEngine(dimension, scramble=True, seed=draw_seed(generator))
    if skip:
        engine.fast_forward(skip)
    return engine.draw(count, dtype=torch.float64).to(generator.device)


def resample(generator: Generator, weights: Tensor, count: int) -> Tensor:
    """Systematic resampling: `K x count` indices in proportion to `K x N` weights."""
    cumulative = weights.cumsum(-1)
    grid = torch.arange(count, device=weights.device) + uniform(generator, len(weights), 1)
    positions = grid * (cumulative[:, -1:] / count)
    return torch.searchsorted(cumulative, positions, right=True).clamp_max(weights.shape[-1] - 1)
