"""Earlier studies of other data sets, on LCBench (Zimmer, Lindauer and Hutter 2021).

`families/lcbench.csv` has seven settings of a network, and then its error on 18 data sets. Its
2,000 rows are every method's candidates.
"""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from es_linconga import Optimizer
from experiments.common.curve_tables import RecordedSettings, share_that_is_better
from experiments.common.ratios import Regrets
from experiments.common.records import Record, run_comparison, show

CASES = {
    "report": [
        "Australian",
        "KDDCup09_appetency",
        "albert",
        "blood-transfusion-service-center",
        "connect-4",
        "credit-g",
        "higgs",
        "jasmine",
        "mfeat-factors",
        "numerai28.6",
        "sylvine",
        "volkert",
    ],
    "choose": ["APSFailure", "adult", "christine", "fabert", "kc1", "segment"],
}
COLD, BEST_POINTS, RELATED = "a cold start", "their best points first", "earlier studies"
METHODS = [COLD, BEST_POINTS, RELATED, "upside down", "shuffled parameters"]
LOOKS = (5, 10, 25)
_NUM_STUDIES = 5
_TRIALS_EACH = 50
_NUM_SETTINGS = 7


@cache
def _load(data: Path) -> tuple[RecordedSettings, pd.DataFrame]:
    if not (path := data / "families" / "lcbench.csv").exists():
        raise SystemExit(f"{path} is missing. It comes from github.com/ltiao/LCBenchLite.")
    frame = pd.read_csv(path)
    settings = frame.iloc[:, :_NUM_SETTINGS]
    return RecordedSettings(list(settings), settings.to_numpy()), frame.iloc[:, _NUM_SETTINGS:]


def _earlier_studies(case: str, method: str, seed: int, data: Path) -> list[Optimizer]:
    """Random trials on other data sets. The last two methods make them mislead."""
    settings, errors = _load(data)
    source = np.random.default_rng([seed, list(errors).index(case)])
    studies = []
    for other in source.choice([n for n in errors if n != case], _NUM_STUDIES, replace=False):
        studies.append(Optimizer(settings.space, maximize=method == "upside down", seed=0))
        shuffled = source.permutation(list(settings.space)).tolist()
        names = shuffled if method == "shuffled parameters" else settings.space
        for row in source.choice(len(errors), _TRIALS_EACH, replace=False):
            studies[-1].tell(
                dict(zip(names, settings.points[row], strict=True)), errors[other][row]
            )
    return studies


def run(case: str, method: str, seed: int, data: Path) -> Record:
    settings, errors = _load(data)
    losses = errors[case].to_numpy()
    studies = [] if method == COLD else _earlier_studies(case, method, seed, data)
    first = [study.best.params for study in studies if method == BEST_POINTS]
    rows = pd.DataFrame(settings.points, columns=list(settings.space))
    earlier = [] if first else studies
    optimizer = Optimizer(settings.space, seed=seed, candidates=rows, earlier=earlier)
    regrets = []
    for number in range(LOOKS[-1]):
        trial = optimizer.ask(fixed=first[number] if number < len(first) else None)
        optimizer.tell(trial, losses[settings.row(trial.params)])
        if number + 1 in LOOKS:
            regrets.append(share_that_is_better(losses, optimizer.best.value))
    return {"regrets": regrets}


def table(records: list[Record]) -> list[Record]:
    """Ratios of regrets. The last columns show what the ratio at 10 trials rests on."""
    looks = {
        count: Regrets(records, lambda record, look=look: record["regrets"][look], floor=0)
        for look, count in enumerate(LOOKS)
    }
    rows = []
    for pair in [*((method, COLD) for method in METHODS[1:]), (RELATED, BEST_POINTS)]:
        if set(pair) <= set(looks[10].methods):
            row = dict(zip(("method", "over"), pair, strict=True))
            row |= {f"{count} trials": own.ratio(*pair) for count, own in looks.items()}
            _, _, *checks = looks[10].comparison(*pair, high_floor=0.01).items()
            rows.append(row | {f"10, {name}": value for name, value in checks})
    return rows


if __name__ == "__main__":
    options = {"num_seeds": 4, "takes_data": True}
    show(table(run_comparison(__doc__, "earlier", CASES, METHODS, run, **options)[0]))
