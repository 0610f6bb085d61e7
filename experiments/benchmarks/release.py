"""`Optimizer` beside that of release 0.2.0, on the same problems and seeds."""

from experiments.common import curves, suite
from experiments.common.records import Record, run_comparison, show
from experiments.common.release import in_release

OURS = "this tree"
PEER = "release 0.2.0"


def run(case: str, method: str, seed: int) -> Record:
    return suite.run(case, seed) if method == OURS else in_release("0.2.0", suite.run, case, seed)


def table(records: list[Record]) -> list[Record]:
    """Our regret over the release's. The intervals are over problems."""
    rows = []
    for group, cases in suite.GROUPS.items():
        own = [record for record in records if record["case"] in cases]
        if len({record["method"] for record in own}) == 2:
            row = {"studies": group, "problems": len({record["case"] for record in own})}
            for key, column in (("best", "best trial"), ("recommended", "recommendation")):
                logs = curves.logs_by_method(own, "case", key)
                row[column] = curves.geometric_interval((logs[OURS] - logs[PEER]).mean(0))
            rows.append(row)
    return rows


if __name__ == "__main__":
    records, _ = run_comparison(
        __doc__, "release", "case", suite.CASES, [OURS, PEER], run, num_seeds=4
    )
    show(table(records))
