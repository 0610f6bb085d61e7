"""10,000 suggestions over random combinations of features: any exception, stray or lost result?"""

from experiments.common.random_studies import run_and_check
from experiments.common.records import Record, argument_parser, run_missing, show

NUM_TRIALS = 20
FIRST_FRONT = 1520  # from this seed on, a study has several objectives


def run(seed: int) -> Record:
    try:
        return {
            "suggestions": run_and_check(seed, NUM_TRIALS, has_a_front=seed >= FIRST_FRONT),
            "fault": None,
        }
    except Exception as error:
        return {"suggestions": 0, "fault": repr(error)}


def table(records: list[Record]) -> list[Record]:
    suggestions = sum(record["suggestions"] for record in records)
    faults = sum(record["fault"] is not None for record in records)
    return [{"studies": len(records), "suggestions": suggestions, "faults": faults}]


if __name__ == "__main__":
    parser = argument_parser(__doc__)
    parser.add_argument("--seeds", nargs=2, type=int, default=[1000, 1580], help="first and last")
    arguments = parser.parse_args()
    jobs = [{"seed": seed} for seed in range(*arguments.seeds)]
    show(table(run_missing(arguments.output / "combinations.jsonl", jobs, run)))
