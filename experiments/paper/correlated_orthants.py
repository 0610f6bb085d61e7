"""Three correlated 1000-d orthants, five runs each. One factor makes their true values known."""

import math
import statistics

from es_linconga import log_probability
from experiments.paper._run import Run
from experiments.problems import gaussians
from experiments.runner.figures import new_figure
from experiments.runner.records import Record
from experiments.runner.timing import cpu_timed

# The mean and deviation of log2 Z, and CPU seconds, from the paper's appendix.
PAPER = [(-162.35, 4.27, 8860), (-160.54, 2.09, 7400), (-157.62, 3.19, 7640)]


def main() -> None:
    run = Run("correlated_orthants", __doc__)
    dimension, repeats = run.pick((10, 2), (150, 5), (1000, 5))

    def estimate(orthant: int, method: str, seed: int) -> Record:
        arguments, truth = gaussians.correlated_orthant(dimension, orthant)
        result, seconds = cpu_timed(log_probability, **arguments, method=method, seed=seed)
        bits = (value / math.log(2) for value in (truth, result.log_prob.item()))
        return dict(zip(("truth", "log2 Z"), bits, strict=True)) | {"seconds": seconds}

    figure = new_figure(6, 3.5)
    table = []
    ax = figure.subplots()
    for orthant, paper in enumerate(PAPER):
        for side, method in enumerate(("hdr", "auto")):
            seeds = range(run.seed + orthant * repeats, run.seed + (orthant + 1) * repeats)
            jobs = [{"orthant": orthant, "method": method, "seed": seed} for seed in seeds]
            records = run.each(estimate, jobs)
            values = [record["log2 Z"] for record in records]
            truth = records[0]["truth"]
            table.append(
                {
                    "orthant": orthant + 1,
                    "method": method,
                    "true log2 Z": f"{truth:.2f}",
                    "mean": f"{statistics.fmean(values):.2f}",
                    "deviation": statistics.stdev(values),
                    "CPU seconds": statistics.fmean(record["seconds"] for record in records),
                    "the paper's mean, deviation, CPU seconds": ", ".join(map(str, paper)),
                }
            )
            errors = [value - truth for value in values]
            label = None if orthant else method
            ax.scatter(
                [orthant + 1 + 0.15 * side] * repeats, errors, c=f"C{side}", s=15, label=label
            )
        label = None if orthant else "the paper's deviation"
        ax.errorbar(orthant + 0.85, 0, paper[1], color="grey", capsize=4, label=label)
    ax.set(xticks=[1, 2, 3], xlabel=f"{dimension}-d orthant", ylabel="error of log2 Z, bits")
    ax.legend(fontsize="small")
    run.finish(figure, orthants=table)


if __name__ == "__main__":
    main()
