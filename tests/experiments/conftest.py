import numpy as np
import pandas as pd
import pytest

from experiments.problems import blocks
from experiments.problems.catalogue import _INDEXED, _WITH_SEVERAL_RESULTS
from experiments.problems.curves import PUBLISHED
from experiments.problems.duels import SCENES
from tests.helpers import SEED


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    """A folder with the layout of the published data, and made-up numbers."""
    folder, source = tmp_path_factory.mktemp("data"), np.random.default_rng(SEED)

    def write(name, *results, count=120):
        table = pd.DataFrame(source.random((count, 2)), columns=["rate", "depth"])
        table = table.assign(solvent=source.choice(["water", "oil"], count), constant=1)
        for number, result in enumerate(results):
            bowl = (table.rate - 0.3 - number / 2) ** 2 + (table.depth - 0.6) ** 2
            table[result] = (bowl + (table.solvent == "oil") / 20) * (1 if "-" in result else -1)
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        table.to_csv(folder / f"{name}.csv", index=False)

    index = [
        {"source": origin, "name": f"{family}-{number}", "family": f"{origin}/{family}"}
        for origin, families in _INDEXED.items()
        for family in families.split()
        for number in range(2)
    ]
    for row in index:
        write(f"tables/{row['source']}/{row['name']}", "score+")
    pd.DataFrame(index).to_csv(folder / "tables" / "index.csv", index=False)
    for name in sum(_WITH_SEVERAL_RESULTS.values(), []):
        write(name, "throughput+", "latency-")
    for name in ("pools/AgNP", "pools/P3HT", "pools/AutoAM", "reactions/direct_arylation"):
        write(name, "yield")

    (folder / "families").mkdir()
    pd.DataFrame(source.random((120, 10))).add_prefix("c").to_csv(
        folder / "families" / "lcbench.csv", index=False
    )
    (folder / "curves").mkdir()
    for name in PUBLISHED.values():
        settings = source.random((120, 2))
        valid = np.square(settings - 0.4).sum(1)[:, None] + np.exp(-np.arange(51) / 5)
        np.savez(folder / "curves" / name, names=["a", "b"], settings=settings, valid=valid)

    (folder / "blocks" / "lab").mkdir(parents=True)
    index = [{"source": "lab", "name": one, "family": f"lab/{one}"} for one in blocks.RUNS]
    pd.DataFrame(index).assign(better="higher").to_csv(folder / "blocks" / "index.csv")
    for name in blocks.RUNS:
        table = pd.DataFrame(source.random((6, 20))).add_prefix("block_").assign(option=[*"abcdef"])
        table.to_csv(folder / "blocks" / "lab" / f"{name}.csv", index=False)

    (scenes := folder / "preferences" / "pwcmp").mkdir(parents=True)
    items = pd.DataFrame({"item": [*"abc"], "distortion": [*"xxy"], "level": [1, 2, 1]})
    pairs = pd.DataFrame({"a": [*"aab"], "b": [*"bcc"], "a_wins": [5, 4, 2], "b_wins": [1, 2, 3]})
    for scene in " ".join(SCENES.values()).split():
        items.to_csv(scenes / f"lightfield-{scene}.items.csv", index=False)
        pairs.to_csv(scenes / f"lightfield-{scene}.pairs.csv", index=False)
    return folder
