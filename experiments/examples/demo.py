"""Minimise the Forrester function from three points, and draw what Entropy Search saw."""

import warnings

import torch
from botorch.exceptions import InputDataWarning

from es_linconga import EntropySearch
from es_linconga.plotting import plot_pmin
from experiments.common.curves import new_figure, save_figure
from experiments.common.forrester import optimise, plot_information, plot_state
from experiments.common.records import output_directory

NUM_STEPS = 10
SHOWN_STEPS = (0, 2, 4)


def main() -> None:
    output = output_directory(__doc__)
    warnings.simplefilter("ignore", InputDataWarning)  # the GP is fixed, so needs no scaling
    torch.manual_seed(0)
    steps = []
    for step in optimise(NUM_STEPS):
        print(
            f"{3 + len(steps):2} evaluations: minimiser near {step.minimiser:.3f}; "
            f"next x = {step.next_point:.3f}, worth {step.information:.2f} nats"
        )
        steps.append(step)
    print(f"Minimiser: {steps[-1].minimiser:.3f}")

    figure = new_figure(11, 7)
    columns = figure.subplots(3, 3, sharex=True, sharey="row").T
    grid = torch.linspace(0, 1, 200, dtype=torch.float64)[:, None]
    for (top, middle, bottom), number in zip(columns, SHOWN_STEPS, strict=True):
        top.set_title(f"{3 + number} evaluations")
        plot_state(steps[number], top)
        # The chosen representers are all likely. An even grid also has a tail to show.
        on_grid = EntropySearch(
            steps[number].acquisition.model, representer_points=grid, maximize=False
        )
        plot_pmin(on_grid, ax=middle, log=True).set(
            ylim=(1e-12, 2), ylabel="chance of being\nthe minimum"
        )
        middle.axhline(2**-15, color="grey", linestyle="--", label="one hit in 32,768 plain draws")
        plot_information(steps[number], bottom, color="C2", label="information from a trial there")
        bottom.set(xlabel="x", ylabel="information, nats")
    for ax in columns[1:].flat:
        ax.set_ylabel("")
    handles = [handle for ax in columns[0] for handle in ax.get_legend_handles_labels()[0]]
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    figure.suptitle("Entropy Search evaluates where it will learn most about the minimum")
    save_figure(figure, output / "demo.png")


if __name__ == "__main__":
    main()
