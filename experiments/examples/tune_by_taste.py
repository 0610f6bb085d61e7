"""Tune a lemonade by tasting two glasses at a time. The study is saved after each duel.

A simulated taster answers, unless you pass `--by-hand`. Run it again to go on with the study.
"""

import argparse
import random
from pathlib import Path

from es_linconga import Categorical, Optimizer, Real

SPACE = {
    "sugar": Real(20, 140, step=5),  # grams in a litre
    "juice": Real(50, 300, step=10),  # millilitres in a litre
    "herb": Categorical(["none", "mint", "basil"]),
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--by-hand", action="store_true", help="ask you which glass is better")
parser.add_argument("--duels", type=int, default=25)
parser.add_argument("--output", type=Path, default=Path("output"), help="where the study is kept")
arguments = parser.parse_args()
mood = random.Random(0)


def simulated_liking(params: dict) -> float:
    distance = ((params["sugar"] - 95) / 40) ** 2 + ((params["juice"] - 140) / 80) ** 2
    return 0.3 * (params["herb"] == "mint") - distance + mood.gauss(0, 0.05)


def verdict(a: dict, b: dict) -> str:
    """It is "a", "b" or "tie"."""
    if not arguments.by_hand:
        return "a" if simulated_liking(a) > simulated_liking(b) else "b"
    print(f"a: {a}\nb: {b}")
    while (answer := input("Which is better: a, b or tie? ").strip()) not in ("a", "b", "tie"):
        pass
    return answer


arguments.output.mkdir(parents=True, exist_ok=True)
path = arguments.output / "lemonade.json"
optimizer = Optimizer.load(path) if path.exists() else Optimizer(SPACE, seed=0)
for _ in range(arguments.duels):
    a, b = optimizer.ask_pair()
    optimizer.tell_ranking({"a": [a, b], "b": [b, a], "tie": [[a, b]]}[verdict(a.params, b.params)])
    optimizer.save(path)
print(optimizer.assess())
