"""Raise a reaction's yield on five plates of eight wells. Each plate has an offset of its own.

A yield lies between 0 and 100%, and one below 5% cannot be measured. The lab is simulated.
"""

import math
import random

from es_linconga import AtMost, Categorical, Optimizer, Real

SPACE = {
    "temperature": Real(20, 120, step=1),
    "catalyst": Real(0.1, 10, log=True),  # mol%
    "solvent": Categorical(["water", "ethanol", "toluene"]),
}
DETECTION_LIMIT = 5.0
luck = random.Random(0)


def true_yield(params: dict) -> float:
    distance = ((params["temperature"] - 85) / 35) ** 2 + math.log(
        params["catalyst"] / 2.5
    ) ** 2 / 5
    return {"water": 55, "ethanol": 88, "toluene": 70}[params["solvent"]] * math.exp(-distance)


def run_a_plate(wells: list[dict]) -> list[float]:
    offset = luck.gauss(0, 6)
    return [min(true_yield(params) + offset + luck.gauss(0, 1), 100) for params in wells]


optimizer = Optimizer(SPACE, maximize=True, value_range=(0, 100), budget=40, seed=0)
for plate in range(5):
    trials = optimizer.ask(8)  # from the second plate on, the first is a control
    for trial, reading in zip(trials, run_a_plate([one.params for one in trials]), strict=True):
        value = reading if reading >= DETECTION_LIMIT else AtMost(DETECTION_LIMIT)
        optimizer.tell(trial, value, block=f"plate {plate + 1}")

print(assessment := optimizer.assess())
print(f"\nTrue yield there: {true_yield(assessment.params):.1f}, and 88 is possible")
