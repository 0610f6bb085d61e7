"""Gradients of log p_min: 5 representers against finite differences, and a rare point among 20.

Errors are those of the whole gradient vector, relative to minimax tilting's gradient, which shares
no sampler with the estimators compared.
"""

import math
import statistics
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor
from tqdm import tqdm

from es_linconga import log_probability, probability_of_minimum
from experiments.paper._run import Run
from experiments.problems import gaussians
from experiments.runner.figures import new_figure
from experiments.runner.records import Record
from experiments.runner.statistics import rms
from experiments.runner.timing import cpu_timed

STEP = 0.3  # for central differences; the values have deviations near 4
_ERRORS = ("mean error", "covariance error")
_TIME = "CPU seconds to 1%"


class Point:
    """The representer among `num_points` whose p_min is nearest to `wanted`."""

    def __init__(self, num_points: int, wanted: float, samples: int) -> None:
        _, self.mean, self.covariance = gaussians.forrester_posterior(num_points)
        rough = probability_of_minimum(self.mean, self.covariance, seed=0).log_prob
        self.index = int((rough - math.log(wanted)).abs().argmin())
        self.samples = samples
        self.event = {"lower": 0, "A": gaussians.minimum_matrix(num_points, self.index)}
        leaves = [tensor.clone().requires_grad_() for tensor in (self.mean, self.covariance)]
        exact = log_probability(*leaves, **self.event, method="tilting", num_samples=samples)
        self.probability = exact.log_prob.exp().item()
        self.truths = torch.autograd.grad(exact.log_prob, leaves)

    def by_chains(self, estimator: str) -> tuple[Tensor, ...]:
        options = {
            "indices": [self.index],
            "num_samples": self.samples,
            "estimator": estimator,
            "method": "hdr",
        }
        result = probability_of_minimum(self.mean, self.covariance, derivatives=True, **options)
        return result.d_mean[0], result.d_covariance[0]

    def winning_draws(self, mean: Tensor) -> Tensor:
        noise = torch.randn(self.samples, len(mean)).double()
        draws = mean + noise @ torch.linalg.cholesky(self.covariance).T
        return draws[draws.argmin(1) == self.index]

    def by_rejection(self) -> tuple[Tensor, ...]:
        precision = self.covariance.inverse()
        scores = (self.winning_draws(self.mean) - self.mean) @ precision
        return scores.mean(0), (scores.T @ scores / len(scores) - precision) / 2

    def by_differences(self, method: str) -> tuple[Tensor, ...]:
        def log_prob(mean: Tensor) -> float:
            if method == "rejection":
                return math.log(len(self.winning_draws(mean)))
            options = {"method": "hdr", "num_samples": self.samples}
            return log_probability(mean, self.covariance, **self.event, **options).log_prob.item()

        steps = STEP * gaussians.identity(len(self.mean))
        changes = [log_prob(self.mean + step) - log_prob(self.mean - step) for step in steps]
        return (torch.tensor(changes) / (2 * STEP),)

    def score(self, name: str, method: Callable, repeats: int) -> tuple[Record, list[float]]:
        """A row of the table, and the time to a 1% error that each run implies."""
        runs = [cpu_timed(method) for _ in tqdm(range(repeats), name, disable=None)]
        record = {"points": len(self.mean), "p": self.probability, "method": name}
        errors = [list(map(gaussians.relative_error, found, self.truths)) for found, _ in runs]
        # Finite differences give only the gradient by the mean.
        record |= zip(_ERRORS, map(rms, zip(*errors, strict=True)), strict=False)
        seconds = statistics.fmean(time for _, time in runs)
        times = [seconds * (by_mean / 0.01) ** 2 for by_mean, *_ in errors]
        return record | {"CPU seconds": seconds, _TIME: statistics.fmean(times)}, times


def main() -> None:
    run = Run("derivatives", __doc__)
    samples, repeats = run.pick((2000, 1), (100_000, 3), (500_000, 5))
    figure = new_figure(11, 3.5)
    tables = {}
    cases = (("five", 5, 0.25), ("twenty", 20, 1.6e-4))
    for ax, (name, num_points, wanted) in zip(figure.subplots(1, 2), cases, strict=True):
        point = Point(num_points, wanted, samples)
        methods = {
            "boundary": partial(point.by_chains, "boundary"),
            "moments, chains": partial(point.by_chains, "moments"),
        }
        if num_points == 5:
            methods["moments, rejection"] = point.by_rejection
            for source in ("rejection", "HDR"):
                methods[f"differences, {source}"] = partial(point.by_differences, source)
        scores = [point.score(*method, repeats) for method in methods.items()]
        tables[name] = [row for row, _ in scores]
        for row, times in scores:
            ax.semilogx(times, [row["method"]] * repeats, "|", color="grey", markersize=10)
            ax.semilogx([row[_TIME]], [row["method"]], "o", color="C0")
        ax.grid(axis="y", linestyle=":")
        ax.margins(x=0.1, y=0.2)
        ax.set_title(f"{num_points} representers, p = {point.probability:.2g}")
        ax.set_xlabel("CPU seconds to a 1% error in the gradient by the mean")
    figure.legend(ax.lines[:2], ["each run", "their mean"], loc="outside lower center", ncols=2)
    run.finish(figure, **tables)


if __name__ == "__main__":
    main()
