"""p_min on the Forrester posterior by Thompson sampling, EP and HDR, and HDR's error over time."""

import math
import statistics

from tqdm import tqdm

from es_linconga import log_probability, probability_of_minimum
from experiments.paper._run import Run
from experiments.problems import gaussians
from experiments.runner.figures import new_figure
from experiments.runner.timing import cpu_timed


def main() -> None:
    run = Run("forrester_pmin", __doc__)
    num_points, num_draws, top_power, repeats = run.pick(
        (12, 20_000, 7, 2), (100, 4_000_000, 12, 2), (200, 10_000_000, 13, 5)
    )
    grid, mean, covariance = gaussians.forrester_posterior(num_points)
    truth = gaussians.count_minima(mean, covariance, num_draws, run.seed) / num_draws
    ep, ep_seconds = cpu_timed(gaussians.expectation_propagation, mean, covariance)
    ours, seconds = cpu_timed(probability_of_minimum, mean, covariance, seed=run.seed)

    figure = new_figure(9, 7)
    sizes = [2**power for power in range(6, top_power + 1)]
    whole = []
    located = []
    top, bottom = figure.subplots(2)
    top.fill_between(grid, truth, color="C0", alpha=0.3, label="Thompson sampling")
    for name, logs, time, colour in (
        ("expectation propagation (EP)", ep, ep_seconds, "grey"),
        ("HDR", ours.log_prob, seconds, "k"),
    ):
        top.plot(grid, logs.exp(), color=colour, linewidth=1, label=name)
        distance = ((logs.exp() - truth).abs().sum() / 2).item()
        whole.append({"method": name, "total variation": distance, "CPU seconds": time})

    for number, wanted in enumerate(tqdm((1.0, 3e-3, 5e-4, 1e-4), "locations", disable=None), 1):
        index = int((truth.log() - math.log(wanted)).abs().argmin())
        event = {"lower": 0, "A": gaussians.minimum_matrix(num_points, index), "method": "hdr"}
        means, stderrs = [], []
        for samples in sizes:
            runs = [
                cpu_timed(log_probability, mean, covariance, **event, num_samples=samples)
                for _ in range(repeats)
            ]
            errors = [(result.log_prob.exp() / truth[index] - 1).abs().item() for result, _ in runs]
            means.append(statistics.fmean(errors))
            stderrs.append(statistics.stdev(errors) / math.sqrt(repeats))
        ep_error = (ep[index].exp() / truth[index] - 1).abs().item()
        top.axvline(grid[index], color=f"C{number}", linewidth=1, linestyle="--")
        label = f"HDR at x = {grid[index]:.2f}, where p = {truth[index]:.1e}"
        bottom.errorbar(sizes, means, stderrs, fmt="o-", c=f"C{number}", capsize=2, label=label)
        bottom.axhline(ep_error, color=f"C{number}", linestyle=":")
        located.append(
            {
                "x": grid[index].item(),
                "p": truth[index].item(),
                "EP error": ep_error,
                "HDR error, fewest samples": means[0],
                "HDR error, most samples": means[-1],
                "CPU seconds, most samples": statistics.fmean(time for _, time in runs),
            }
        )
    top.plot([], "--", color="grey", linewidth=1, label="the four locations below, by colour")
    bottom.plot([], ":", color="grey", label="EP at the same location")
    top.set(xlabel="x", ylabel="p_min")
    bottom.set(xscale="log", xlabel="HDR samples per level")
    bottom.set(yscale="log", ylabel=f"mean relative error of {repeats} runs, ± 1 s.e.")
    top.legend()
    figure.legend(
        *bottom.get_legend_handles_labels(), loc="outside lower center", ncols=3, fontsize="small"
    )
    run.finish(figure, all_points=whole, locations=located)


if __name__ == "__main__":
    main()
