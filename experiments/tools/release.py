"""`Optimizer` beside that of release 0.2.0, on the same problems and seeds."""

from experiments.common import suite
from experiments.common.ratios import Regrets
from experiments.common.records import Record, run_comparison, show
from experiments.common.release import in_release

OURS = "this tree"
PEER = "release 0.2.0"


def run(case: str, method: str, seed: int) -> Record:
    return suite.run(case, seed) if method == OURS else in_release("0.2.0", suite.run, case, seed)


def table(records: list[Record]) -> list[Record]:
    """Our regret over the release's."""
    rows = []
    for group, cases in suite.GROUPS.items():
        own = [record for record in records if record["case"] in cases]
        if len({record["method"] for record in own}) == 2:
            row = {"studies": group, "problems": len({record["case"] for record in own})}
            for key, column in (("best", "best trial"), ("recommended", "recommendation")):
                row[column] = Regrets(own, key).ratio(OURS, PEER)
            rows.append(row)
    return rows


if __name__ == "__main__":
    records, _ = run_comparison(__doc__, "release", suite.CASES, [OURS, PEER], run, num_seeds=4)
    show(table(records))
