"""The Forrester posterior, given that its minimum lies where the chance is 1e-6 or less."""

import math

from es_linconga import probability_of_minimum, sample_given_minimum
from experiments.paper._run import Run
from experiments.problems import gaussians
from experiments.runner.figures import new_figure
from experiments.runner.timing import cpu_timed


def main() -> None:
    run = Run("conditioned_posterior", __doc__)
    num_points, num_samples = run.pick((30, 100), (200, 10_000), (200, 100_000))
    grid, mean, covariance = gaussians.forrester_posterior(num_points)
    pmin = probability_of_minimum(mean, covariance, seed=run.seed)
    is_rare = pmin.log_prob + 2 * pmin.stderr <= math.log(1e-6)
    index = int(pmin.log_prob.masked_fill(~is_rare, -math.inf).argmax())
    samples, seconds = cpu_timed(
        sample_given_minimum, num_samples, mean, covariance, index, seed=run.seed
    )

    figure = new_figure(9, 4)
    ax = figure.subplots()
    ax.plot(grid, gaussians.forrester(grid), "k", label="Forrester function")
    for centre, deviation, colour, label in (
        (mean, covariance.diagonal().sqrt(), "grey", "posterior"),
        (samples.mean(0), samples.std(0), "C1", "given the minimiser"),
    ):
        ax.plot(grid, centre, color=colour, label=label)
        ax.fill_between(
            grid, centre - 2 * deviation, centre + 2 * deviation, color=colour, alpha=0.2
        )
    ax.plot(grid, samples[:10].T, color="C1", linewidth=0.5)
    ax.axvline(grid[index], color="C1", linestyle=":")
    ax.set(
        xlabel="x", title=f"Minimiser at {grid[index]:.3f}, p = {pmin.log_prob[index].exp():.1e}"
    )
    ax.legend()
    summary = {
        "x": grid[index].item(),
        "p": pmin.log_prob[index].exp().item(),
        "samples": num_samples,
        "with their minimum there": int((samples.argmin(1) == index).sum()),
        "CPU seconds": seconds,
    }
    run.finish(figure, summary=[summary])


if __name__ == "__main__":
    main()
