"""Whether predictions, importances, safe ranges and the chance of a gain can be believed."""

from pathlib import Path
from statistics import fmean

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.linear_model import LogisticRegression

from es_linconga import Optimizer
from experiments.benchmarks.contests import Contest
from experiments.benchmarks.searches import Answers, Searches
from experiments.benchmarks.tuner import blocks, duels, imperfect
from experiments.methods import insights as judges
from experiments.methods.catalogue import OURS, RANDOM
from experiments.problems.blocks import block_table, run_seed
from experiments.problems.blocks import cases as block_cases
from experiments.problems.catalogue import make_problem
from experiments.problems.duels import JUDGES, Tournament
from experiments.problems.problem import OBJECTIVE, Problem, scales
from experiments.runner.declaration import Benchmark, Selection
from experiments.runner.figures import new_figure
from experiments.runner.pool import Runner
from experiments.runner.records import Record
from experiments.runner.statistics import jackknife, share_of
from experiments.runner.tables import Table

_PLAIN = Searches({"tables": 4, "functions": 1}, [OURS, RANDOM])
_KINDS = ("noisy", "conditional", "constrained", "failures", "fidelity", "pruned", "fronts")
_OTHERS = Searches(dict.fromkeys(_KINDS, 1), [OURS])
_WINS = np.array([[0.5], [0.6], [0.75], [0.9]])  # the amounts of a gain in duels
_SEARCHES = {
    "plates": lambda *case, size: imperfect.on_plates(*case, size // 8),
    "folds": lambda *case, size: imperfect.on_folds(*case, 5 * size // 2),
    "time-outs": lambda *case, size: imperfect.with_time_outs(*case, size),
    "ceilings": lambda *case, size: imperfect.with_a_floor(*case, size),
}


def _before(optimizer: Optimizer, trials: int) -> Optimizer:
    """As it stood so many trials ago."""
    state, earlier = optimizer.__getstate__(), Optimizer.__new__(Optimizer)
    earlier.__setstate__(state | {"trials": state["trials"][:-trials]})
    return earlier


def _on_blocks(case: str, seed: int, data: Path | None, size: int) -> tuple[Problem, Optimizer]:
    table = block_table(case, seed, data)
    means, budget = table.losses.mean(1), min(5 * size, round(table.losses.size / 10) + size)
    problem = Problem(
        table.space,
        lambda params: {OBJECTIVE: means[table.settings.index(params)]},
        **scales(means, means.min()) | {"units": np.array([table.unit])},
        options={"candidates": table.settings},
    )
    return problem, blocks.search(table, budget, run_seed(case, seed), has_blocks=True)


def other_results(
    case: str, study: str, method: str, seed: int, data: Path | None, size: int = 40
) -> Record:
    """As `judges.insights`, where results are no plain numbers."""
    value_of, scale, more = None, np.asarray, 2 * round(0.3 * size)
    if (judge := study.removesuffix(" duels")) in JUDGES:
        run = Tournament(problem := make_problem(case, seed, data), judge, seed)
        optimizer, scale = duels.played(run, size), np.vectorize(run.chance)
        tried = [run.loss(one) for one in run.tried]

        def value_of(settings: list) -> np.ndarray:
            losses = map(run.loss, settings)
            return np.array([[fmean(run.chance(other - own) for other in tried)] for own in losses])
    elif study == "blocks":
        problem, optimizer = _on_blocks(case, seed, data, size)
    else:
        problem, optimizer = _SEARCHES[study](case, method, seed, data, size=size)
    early = (earlier := _before(optimizer, more)).assess()
    found, settings = optimizer.assess(), [trial.params for trial in optimizer.trials]
    amounts = _WINS if value_of else judges.amounts_for(earlier, problem)
    truth = judges.true_indices(problem, 2 ** round(0.3 * size))
    return judges.about_importances(found, problem, truth) | {
        "looks": [judges.about_settings(found, problem, settings, value_of)],
        "gains": [judges.about_a_gain(early, found, problem, more, amounts, scale)],
    }


def _contest(studies: list[str], seeds: dict[str, int], **fields: object) -> Contest:
    options = {"study": studies}
    return Contest(
        "other_insights", other_results, seeds, {OURS: None}, options, {"size": 16}, **fields
    )


_CONTESTS = [
    _contest(["consistent duels", "noisy duels", "plates"], {"short": 1, "tables": 1}),
    _contest(["folds", "ceilings"], {"short": 2}),
    _contest(["time-outs"], {"tables": 3}, cases=imperfect.run_times),
    _contest(
        ["blocks"], {"blocks": 1}, cases=lambda *kind, **data: block_cases(*kind, **data)[::2]
    ),
]


def collect(runner: Runner, selection: Selection) -> list[Record]:
    """In smoke mode, only one plain search and one contest run."""
    plain = _PLAIN if not runner.is_smoke else Searches({"functions": 1}, [OURS])
    runs = plain(runner, selection)
    runs = Answers(judges.optunas_importances, package="optuna").of(runs, runner, selection)
    runs += [] if runner.is_smoke else _OTHERS(runner, selection)
    found = Answers(judges.insights).of(runs, runner, selection)
    contests = _CONTESTS[:1] if runner.is_smoke else _CONTESTS
    return found + [record for contest in contests for record in contest(runner, selection)]


def _frame(records: list[Record], field: str | None = None) -> pd.DataFrame:
    """A row for each entry of a field, or else for each record, indexed by its family."""
    return pd.DataFrame(
        {"studies": record.get("study", kind), "family": family, "method": record["method"]} | one
        for record in records
        for kind, family, *_ in [record["case"].split("/")]
        for one in (record[field] if field else [record])
    ).set_index("family")


def _shares(frame: pd.DataFrame, headings: dict[str, str]) -> Record:
    present = ((name, words) for name, words in headings.items() if name in frame)
    return {words: share_of(frame[name]).as_share() for name, words in present}


def _bins(looks: pd.DataFrame, field: str) -> pd.DataFrame:
    """A row for each bin of each look that has some cases."""
    rows = (
        {"family": family, "bin": number, "count": count, "stated": stated, "happened": happened}
        for family, own in looks.get(field, pd.Series()).dropna().items()
        for number, (count, stated, happened) in enumerate(zip(*own, strict=True))
        if count
    )
    return pd.DataFrame(rows, columns=["family", "bin", "count", "stated", "happened"])


def _when_sure(bins: pd.DataFrame) -> str:
    """Of the cases with a probability beyond 10% or 90%: how often that side is right."""
    sure = bins[bins.bin.isin([0, judges.NUM_BINS - 1])].copy()
    for name in ("stated", "happened"):
        sure[name] = sure[name].where(sure.bin > 0, sure["count"] - sure[name])
    if not len(sums := sure.groupby("family").sum()):
        return ""
    weights = sure.set_index("family")
    right = share_of((weights.happened / weights["count"]).astype(float)).as_share()
    return f"{right}, stated {(sums.stated / sums['count']).mean():.0%}"


def predictions_table(records: list[Record]) -> Table:
    headings = {"value": "± 2 `stderr` holds", "interval": "`interval` holds"}
    return [
        {"studies": studies}
        | _shares(own, headings)
        | {
            f"a sure `{name}` is right": _when_sure(_bins(own, name))
            for name in ("p_better", "p_feasible")
        }
        | _shares(own, {"safe": "a safe range holds"})
        for studies, own in _frame(records, "looks").groupby("studies", sort=False)
    ]


def importances_table(records: list[Record]) -> Table:
    """Each evaluator gets its best variant in each row. It is judged first on our index."""
    frame, rows = _frame([one for one in records if "errors" in one]), []
    for (studies, method), own in frame.groupby(["studies", "method"], sort=False):
        ours = own.errors.str[0]
        row = {
            "studies": studies,
            "trials": method,
            "our error": ours.groupby("family").mean().mean(),
        }
        if isinstance(own.peers.iloc[0], dict):
            errors = pd.DataFrame(
                [{(n, index): one[n][index] for n in one for index in (0, 1)} for one in own.peers],
                own.index,
            )
            means = errors.groupby("family").mean().mean()
            total = means[[key for key in means.index if key[1] == 0]]
            for name in ("fANOVA", "PED-ANOVA"):
                row[name] = total[[key for key in total.index if key[0].startswith(name)]].min()
            for words, best in {"the better": total, "either index": means}.items():
                pair = pd.DataFrame({"ours": ours, "peer": errors[best.idxmin()].to_numpy()})
                row[f"ours over {words}"] = jackknife(lambda m: m.ours / m.peer, pair).as_text()
        rows.append(row | _shares(own, {"share holds": "the 95% intervals hold"}))
    return rows


def _forecasts(gains: pd.DataFrame) -> pd.DataFrame:
    """A row for each amount and objective."""
    rows = gains.assign(amount=[range(len(judges.AMOUNTS))] * len(gains))
    rows = rows.explode(["amount", "stated", "gained"]).explode(["stated", "gained"])
    return rows.astype({"stated": float, "gained": float})


def _by_idle_time(forecasts: pd.DataFrame) -> np.ndarray:
    """By amount, a logistic regression on the other families' log time since an improvement."""
    found, times = np.full(len(forecasts), 0.5), np.log1p(forecasts[["idle"]].to_numpy(float))
    families, amounts, gained = (
        forecasts.index,
        forecasts.amount.to_numpy(),
        forecasts.gained.to_numpy(),
    )
    for family, amount in set(zip(families, amounts, strict=True)):
        own, others = (
            side & (amounts == amount) for side in (families == family, families != family)
        )
        if len(set(gained[others])) > 1:
            model = LogisticRegression().fit(times[others], gained[others])
            found[own] = model.predict_proba(times[own])[:, 1]
        elif others.any():
            found[own] = gained[others].mean()
    return found


def _our_gains(records: list[Record]) -> pd.DataFrame:
    return _frame([one for one in records if one["method"] == OURS], "gains")


def gains_table(records: list[Record]) -> Table:
    rows = []
    for studies, own in _our_gains(records).groupby("studies", sort=False):
        forecasts = _forecasts(own)
        scores = pd.DataFrame({"ours": (forecasts.stated - forecasts.gained) ** 2})
        row = {"studies": studies, "stated": f"{share_of(forecasts.stated).value:.0%}"}
        row |= {"gained": share_of(forecasts.gained).as_share()}
        row["Brier score"] = scores.ours.groupby("family").mean().mean()
        row["over the baseline's"] = ""
        if own.idle.notna().all():
            scores["peer"] = (_by_idle_time(forecasts) - forecasts.gained) ** 2
            row["over the baseline's"] = jackknife(lambda m: m.ours / m.peer, scores).as_text()
        if "duels" in studies:
            any_gain = forecasts[forecasts.amount == 0]
            gained, stated = share_of(any_gain.gained), share_of(any_gain.stated)
            row["a better setting"] = f"{gained.as_share()}, stated {stated.value:.0%}"
        rows.append(row | _shares(own, {"even": '"an even chance"', "lucky": '"1 in 10"'}))
    return rows


def plot(records: list[Record]) -> Figure:
    figure = new_figure(9, 4.4)
    left, right = figure.subplots(1, 2, sharey=True)
    looks, gains = _frame(records, "looks"), _our_gains(records)
    for kind in [one for one in ("tables", "functions") if one in {*gains.studies}]:
        bins = _bins(looks[looks.studies == kind], "p_better").set_index("family")
        bins[["stated", "happened"]] = bins[["stated", "happened"]].div(bins["count"], axis=0)
        forecasts = _forecasts(gains[gains.studies == kind]).rename(columns={"gained": "happened"})
        forecasts["bin"] = np.digitize(forecasts.stated, [0.05, 0.2, 0.4, 0.6, 0.8])
        for ax, own in ((left, bins), (right, forecasts)):
            groups = [group for _, group in own.groupby("bin")]
            stated = [share_of(group.stated).value for group in groups]
            value, low, high = np.transpose([share_of(group.happened) for group in groups])
            (line,) = ax.plot(stated, value, "o-", markersize=4, label=kind)
            ax.fill_between(stated, low, high, color=line.get_color(), alpha=0.15, linewidth=0)
    for ax, title in ((left, "p_better of compare"), (right, "chance_of_gain for 25 more trials")):
        ax.plot([0, 1], [0, 1], color="0.6", linewidth=1, zorder=0)
        ax.set(xlim=(0, 1), ylim=(0, 1), xlabel="the stated probability", title=title)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter("{x:.0%}")
    left.set_ylabel("how often it happened")
    left.legend(title="With 95% intervals over families")
    return figure


_TABLES = {"predictions": predictions_table, "importances": importances_table, "gains": gains_table}
BENCHMARKS = [Benchmark(collect, _TABLES, {"insights": plot})]
