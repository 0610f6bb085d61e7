"""Random numbers from a private generator, so that a seed leaves the global one alone."""

from numbers import Integral

import torch
from torch import Generator, Tensor


def make_generator(seed: int | None, device: torch.device | str = "cpu") -> Generator:
    """A generator for `seed`; `None` draws a seed from the global generator."""
    if seed is None:
        seed = int(torch.randint(2**62, ()))
    if not isinstance(seed, Integral):
        raise ValueError(f"seed must be an integer or None, not {seed!r}")
    return Generator(device).manual_seed(int(seed) % 2**64)


def draw_seed(generator: Generator) -> int:
    """A seed for another generator."""
    return int(torch.randint(2**31 - 1, (), generator=generator, device=generator.device))


def normal(generator: Generator, *shape: int) -> Tensor:
    """Standard normals in float64, drawn in float32 because that is five times as fast."""
    draws = torch.randn(shape, generator=generator, device=generator.device, dtype=torch.float32)
    return draws.double()


def uniform(generator: Generator, *shape: int) -> Tensor:
    """Uniforms on [0, 1) in float64."""
    return torch.rand(shape, generator=generator, device=generator.device, dtype=torch.float64)


def sobol(generator: Generator, count: int, dimension: int) -> Tensor:
    """`count x dimension` scrambled Sobol points in float64."""
    engine = torch.quasirandom.SobolEngine(dimension, scramble=True, seed=draw_seed(generator))
    return engine.draw(count, dtype=torch.float64).to(generator.device)


def resample(generator: Generator, weights: Tensor, count: int) -> Tensor:
    """Systematic resampling: `K x count` indices in proportion to `K x N` weights."""
    cumulative = weights.cumsum(-1)
    grid = torch.arange(count, device=weights.device) + uniform(generator, len(weights), 1)
    positions = grid * (cumulative[:, -1:] / count)
    return torch.searchsorted(cumulative, positions, right=True).clamp_max(weights.shape[-1] - 1)
