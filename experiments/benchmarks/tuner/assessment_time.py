"""The time for an assessment, beside that of release 0.2.0.

That release imports this script too, so it may use only what both releases have.
"""

import gc

from es_linconga.integrations.optuna import assess
from experiments.common.records import (
    Record,
    in_fresh_process,
    output_directory,
    run_missing,
    show,
    timed,
)
from experiments.common.release import in_release
from experiments.common.timed_studies import random_study


def seconds_to_assess(trials: int) -> Record:
    assess(random_study(10, 20)[0], seed=0)  # pays for imports and caches
    study = random_study(10, trials)[0]
    gc.collect()
    return {"parameters": 10, "seconds": timed(assess, study, seed=0)[1]}


def assessing(trials: int) -> Record:
    ours = in_fresh_process(seconds_to_assess, trials=trials)
    released = in_release("0.2.0", seconds_to_assess, trials)["seconds"]
    return ours | {"release 0.2.0": released, "ratio": ours["seconds"] / released}


if __name__ == "__main__":
    path = output_directory(__doc__) / "assessment_time.jsonl"
    show(run_missing(path, [{"trials": count} for count in (100, 1000)], assessing))
