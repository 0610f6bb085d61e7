"""The Forrester optimisation on the paper's path: HDR for p_min at each of 200 representers."""

from tqdm import tqdm

from experiments.examples.demo import optimise, plot_information, plot_state
from experiments.paper._run import Run
from experiments.runner.figures import new_figure
from experiments.runner.timing import cpu_timed

ORDERS = {"first_order": "first order, as in the paper", "second_order": "second order"}


def main() -> None:
    run = Run("forrester_optimisation", __doc__)
    num_steps, num_representers = run.pick((2, 12), (7, 200), (7, 200))
    options = {"method": "hdr", "num_representers": num_representers}
    runs = {}
    final = []
    for order, label in ORDERS.items():
        steps = tqdm(
            optimise(num_steps, approximation=order, **options), order, num_steps, disable=None
        )
        runs[label], seconds = cpu_timed(list, steps)
        final.append(
            {
                "approximation": label,
                "evaluations": num_steps + 2,
                "minimiser of the mean": f"{runs[label][-1].minimiser:.3f}",
                "CPU seconds a step": seconds / num_steps,
            }
        )

    figure = new_figure(12, 5.5)
    shown = range(0, num_steps, 2 if num_steps > 2 else 1)
    columns = figure.subplots(2, len(shown), sharex=True, sharey="row").T
    for (top, bottom), number in zip(columns, shown, strict=True):
        step = runs[ORDERS["first_order"]][number]
        plot_state(step, top)
        top.set(title=f"{3 + number} evaluations", ylabel="" if number else "posterior")
        plot_information(step, bottom, color="C2", label="first-order information")
        bottom.set(xlabel="x", ylabel="" if number else "information, nats")
    handles = [handle for ax in columns[0] for handle in ax.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=5)
    run.finish(figure, final=final)


if __name__ == "__main__":
    main()
