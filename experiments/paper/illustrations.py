"""One LinESS step with its ellipse and active arcs, and the nested domains of subset simulation."""

import math

import torch
from matplotlib.axes import Axes
from torch import Tensor

from es_linconga import log_probability, sample_truncated
from es_linconga.gaussian.chains.liness import feasible_arcs
from experiments.paper._run import Run
from experiments.runner.figures import new_figure

PLANE = {"mean": [0, 0], "covariance": [[1, 0], [0, 1]]}


def walls(angles: list[float], offsets: list[float]) -> tuple[Tensor, Tensor]:
    directions = torch.tensor(angles, dtype=torch.float64).deg2rad()
    return torch.stack([directions.cos(), directions.sin()], 1), directions.new_tensor(offsets)


def shade(ax: Axes, A: Tensor, b: Tensor, colour: str, alpha: float) -> None:
    axis = torch.linspace(-3, 4, 300, dtype=torch.float64)
    grid = torch.stack(torch.meshgrid(axis, axis, indexing="xy"), -1)
    slack = (grid @ A.T + b).amin(-1)
    ax.contourf(axis, axis, slack, [0, math.inf], colors=colour, alpha=alpha)
    ax.contour(axis, axis, slack, [0], colors=colour, linewidths=1)
    ax.set(aspect="equal", xticks=[], yticks=[])


def draw_step(ax: Axes) -> list[dict[str, float]]:
    A, b = walls([10, 130, 250], [1.0, 1.5, 1.3])
    x, velocity = A.new_tensor([[1.2, 0.6], [-1.4, 1.3]])

    def ellipse(angles: Tensor) -> Tensor:
        return angles.cos() * x[:, None] + angles.sin() * velocity[:, None]

    starts, lengths = feasible_arcs(A @ x, A @ velocity, b)
    starts = starts[lengths > 0]
    lengths = lengths[lengths > 0]
    shade(ax, A, b, "C0", 0.2)
    along = torch.linspace(0, 1, 200, dtype=torch.float64)
    ax.plot(*ellipse(2 * math.pi * along), color="grey", linewidth=1)
    for start, length in zip(starts, lengths, strict=True):
        ax.plot(*ellipse(start + length * along), color="C2", linewidth=3)
    ends = torch.cat([starts[1:], (starts + lengths)[:-1]])
    ax.scatter(*ellipse(ends), color="navy", zorder=3, label="active intersections")
    arc = torch.multinomial(lengths, 1)
    new = ellipse(starts[arc] + lengths[arc] * torch.rand(1))
    ax.scatter(*new, marker="x", s=90, color="C3", zorder=4, label="new sample")
    for point, name in ((x, "$x_0$"), (velocity, r"$\nu$")):
        ax.annotate(name, (0, 0), 1.08 * point, arrowprops={"arrowstyle": "<-"})
    ax.set(title="One LinESS step", xlim=(-2.5, 2.5), ylim=(-2.5, 2.5))
    return [{"start": s.item(), "length": n.item()} for s, n in zip(starts, lengths, strict=True)]


def main() -> None:
    run = Run("illustrations", __doc__)
    figure = new_figure(13, 3.9)
    first, *others = figure.subplots(1, 4)
    arcs = draw_step(first)
    A, b = walls([0, 80, 215], [-1.2, -1.0, 3.6])
    result = log_probability(
        **PLANE, A=A, lower=-b, method="subset", level_ratio=0.5, seed=run.seed
    )
    shifts = [math.inf, *result.shifts.tolist()]
    for ax, level in zip(others, (1, 2, len(shifts) - 1), strict=True):
        before = -b - shifts[level - 1]
        samples = sample_truncated(60, **PLANE, A=A, lower=before, method="liness", seed=run.seed)
        inside = (samples @ A.T + b).amin(-1) + shifts[level] > 0
        shade(ax, A, b, "C0", 0.4)
        if level > 1:
            shade(ax, A, -before, "navy", 0.05)
        shade(ax, A, b + shifts[level], "C1", 0.1)
        ax.scatter(*samples.T, c=["C1" if kept else "grey" for kept in inside], s=10)
        ax.set_title(f"Level {level} of {len(shifts) - 1}: shift {shifts[level]:.2f}")
    first.plot([], color="C2", linewidth=3, label="feasible arcs")
    for colour, alpha, label in (
        ("C0", 0.4, "domain"),
        ("navy", 0.1, "previous level"),
        ("C1", 0.2, "this level"),
    ):
        first.fill_between([], [], color=colour, alpha=alpha, label=label)
    first.scatter([], [], c="C1", s=10, label="samples kept")
    first.scatter([], [], c="grey", s=10, label="samples dropped")
    figure.legend(loc="outside lower center", ncols=8)
    pairs = zip(result.shifts.tolist(), result.ratios.tolist(), strict=True)
    run.finish(figure, arcs=arcs, levels=[{"shift": s, "ratio": r} for s, r in pairs])


if __name__ == "__main__":
    main()
