"""The 500-d orthant: the bias of subset simulation, and HDR on its levels.

The paper's settings are one chain, all arcs, levels that halve, and every 10th state for subset
simulation and every 2nd for HDR. The package's defaults are shown beside them.
"""

import math

from matplotlib import colormaps

from es_linconga import log_probability
from experiments.paper._run import Run
from experiments.problems import gaussians
from experiments.runner.figures import new_figure
from experiments.runner.records import Record

PAPER = {"move": "all_arcs", "num_chains": 1, "level_ratio": 0.5}
_HEADING = "error of log2 Z, by samples per level"


def main() -> None:
    run = Run("orthant", __doc__)
    arguments, truth = gaussians.orthant(run.pick(8, 100, 500))
    truth /= math.log(2)
    subset_sizes = [2**power for power in range(1, run.pick(3, 7, 10))]
    sequences = run.pick([4], [4, 16, 64], subset_sizes)
    hdr_sizes = run.pick([16, 32], [32, 128, 512], [2**power for power in range(5, 12)])

    def estimate(kind: str, subset: int, samples: int, seed: int) -> Record:
        options = {
            "subset": PAPER | {"method": "subset", "thinning": 9},
            "hdr": PAPER | {"method": "hdr", "thinning": 1, "shifts": shifts.get(subset)},
            "defaults": {"method": "hdr"},
        }[kind]
        try:
            result = log_probability(**arguments, **options, num_samples=samples or None, seed=seed)
        except ValueError as error:  # with too few samples the walls close in on the chain
            return {"refused": str(error)}
        return {
            "log2 Z": result.log_prob.item() / math.log(2),
            "shifts": result.shifts.tolist() if kind == "subset" else [],
            "ratios": [round(ratio, 3) for ratio in result.ratios.tolist()],
        }

    def runs(kind: str, sizes: list[tuple[int, int]]) -> list[Record]:
        jobs = [
            {"kind": kind, "subset": subset, "samples": n, "seed": run.seed + subset + 1000 * n}
            for subset, n in sizes
        ]
        records = run.each(estimate, jobs)
        refused.extend(record for record in records if "refused" in record)
        return [record for record in records if "refused" not in record]

    refused: list[Record] = []
    shifts: dict[int, list[float]] = {}
    subsets = runs("subset", [(0, size) for size in subset_sizes])
    shifts = {record["samples"]: record["shifts"] for record in subsets}
    hdrs = runs("hdr", [(subset, size) for subset in sequences for size in hdr_sizes])
    (default,) = runs("defaults", [(0, 0)])
    for record in (*subsets, *hdrs, default):
        record["error, bits"] = record["log2 Z"] - truth

    figure = new_figure(13, 3.8)
    levels, ratios, errors = figure.subplots(1, 3)
    colour = {n: colormaps["viridis"](i / len(subset_sizes)) for i, n in enumerate(subset_sizes)}
    for size, sequence in shifts.items():
        levels.plot(range(1, len(sequence) + 1), sequence, color=colour[size], label=str(size))
    levels.axvline(-truth, color="black", linestyle=":", label="truth")
    levels.set(xlabel="level, each of which halves Z", ylabel="shift", title="Subset simulation")
    levels.legend(title="samples per level", ncols=2, fontsize="small")
    table = [{_HEADING: "subset simulation"} | _by_samples(subsets)]
    for subset in sequences:
        row = [record for record in hdrs if record["subset"] == subset]
        sizes, bits = zip(*((one["samples"], one["error, bits"]) for one in row), strict=True)
        errors.semilogx(sizes, bits, "o-", base=2, markersize=3, color=colour[subset])
        ratios.scatter(
            row[-1]["ratios"], [subset] * len(row[-1]["ratios"]), 8, alpha=0.3, color=colour[subset]
        )
        table.append({_HEADING: f"HDR, levels from {subset} samples"} | _by_samples(row))
    errors.axhline(default["error, bits"], color="C3", alpha=0.7, label="this package's defaults")
    errors.set(
        xlabel="samples per level", ylabel="error of log2 Z, bits", title="HDR on each sequence"
    )
    errors.legend(fontsize="small")
    ratios.set_yscale("log", base=2)
    ratios.axvline(PAPER["level_ratio"], color="black", linestyle=":")
    ratios.set(xlim=(0, 1), xlabel="conditional probability of each level")
    ratios.set(ylabel="samples that chose the levels", title=f"HDR with {hdr_sizes[-1]} samples")
    run.finish(
        figure, errors=table, defaults=[{"error, bits": default["error, bits"]}], refused=refused
    )


def _by_samples(records: list[Record]) -> Record:
    return {str(record["samples"]): record["error, bits"] for record in records}


if __name__ == "__main__":
    main()
