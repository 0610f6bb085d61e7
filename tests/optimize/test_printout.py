"""What an assessment says when it is printed, and when a notebook shows it."""

import math
import re
import warnings
from xml.etree import ElementTree

import numpy as np
import pytest

from es_linconga import AtLeast, Categorical, Optimizer, Real
from es_linconga.optimize.answers.printout import as_percent, to_digits, to_its_error
from tests.helpers import SEED

AWKWARD = "<b>&"  # a notebook must not read this as markup


def assessed(count, tell, **options):
    optimizer = Optimizer({"x": Real(0, 1), AWKWARD: Categorical([AWKWARD])}, seed=SEED, **options)
    for x in np.linspace(0, 1, count):
        optimizer.tell({"x": x, AWKWARD: AWKWARD}, tell(x))
    with warnings.catch_warnings(action="ignore"):
        return optimizer.assess()


def bowl(x):
    return (x - 0.3) ** 2


def trade_off(x):
    return {"error": bowl(x), "speed": x}


FRONT = {"objectives": {"error": "minimize", "speed": "maximize"}}
LIMITED = {"constraints": {"c": (None, 0)}}


def test_it_gives_its_numbers_and_what_to_do_in_plain_words():
    found = assessed(15, bowl)
    text = str(found)
    value, error = re.search(r"Expect a result of (.*), give or take (.*)\.", text).groups()
    assert abs(float(value) - found.value) < found.stderr / 10 and error == f"{found.stderr:.2g}"
    assert f"better by more than {found.regret_bound():.2g} (95% sure)" in text
    assert re.search(r"best trial so far:\n  #4 \(.*\)  x=0.2857", text)  # 4 / 14 is nearest to 0.3
    lucky = float(re.findall(r"gaining (\S+) or more", text)[-1])
    assert found.chance_of_gain(25, 0.9 * lucky) >= 0.1 >= found.chance_of_gain(25, 1.1 * lucky)
    assert text.endswith("stop. Otherwise run more trials.")
    assert "regret" not in text and "feasible" not in text and "trust" not in text


@pytest.mark.parametrize(
    ("tell", "options"),
    [(lambda x: 1, {}), (lambda x: trade_off(x) | {"error": 1}, FRONT)],
    ids=["one", "front"],
)
@pytest.mark.slow
def test_doubts_come_first_and_it_does_not_advise_to_stop(tell, options):
    found = assessed(4, tell, **options)
    text = str(found)
    assert text.startswith(f"Do not trust this yet:\n- {found.doubts[0]}") and "stop" not in text

    page = ElementTree.fromstring(found._repr_html_().replace("<br>", "<br/>"))
    assert [item.text for item in page.iter("li")] == list(found.doubts)
    assert page.find(".//b") is None and AWKWARD in "".join(page.itertext())
    cells = [cell.text for cell in page.iter() if cell.tag in ("th", "td")]
    assert len(cells) >= 6 and all(cell in text for cell in cells)


@pytest.mark.slow
def test_an_infinite_bound_is_not_shown_as_a_number():
    found = assessed(12, lambda x: {"objective": bowl(x), "c": 1 + x}, **LIMITED)
    assert "too soon to say" in str(found) and "inf" not in str(found)


def test_a_chance_is_never_rounded_up_to_certainty():
    assert [as_percent(p) for p in (0.5, 0.99, 0.996)] == ["50%", "99%", "over 99%"]
    assert [as_percent(p, decimals=1) for p in (0.998, 1.0)] == ["99.8%", "over 99.9%"]


def test_a_value_has_the_digits_that_its_error_needs():
    assert to_its_error(1_000_000.0123, 0.002) == "1000000.012"
    assert to_its_error(0.198042, 0.0041) == "0.198" and to_its_error(0.25, 0.0) == "0.25"


@pytest.mark.slow
def test_choices_that_look_alike_keep_their_own_chances():
    found = assessed(4, bowl)
    found.intervals["x"] = {0.123451: 0.7, 0.123452: 0.3}
    assert "0.1235 (70%), 0.1235 (30%)" in str(found)


def test_numbers_have_no_needless_exponent_or_sign():
    assert [to_digits(one) for one in (203.0, -0.0, 0.0123, 2e9)] == ["200", "0", "0.012", "2e+09"]


def test_it_names_distinct_settings_and_counts_the_failures():
    optimizer = Optimizer({"c": Categorical(range(4))}, seed=SEED)
    for choice, value in [(0, 1.0)] * 3 + [(1, 1.02), (2, 1.04), (3, 2.0)] + [(3, math.nan)] * 6:
        optimizer.tell({"c": choice}, value, stderr=None if math.isnan(value) else 0.05)
    with warnings.catch_warnings(action="ignore"):
        text = str(optimizer.assess())
    assert sorted(re.findall(r"#(\d)", text)) == ["0", "3", "4"]
    assert "6 of the trials failed." in text


@pytest.mark.slow
def test_it_counts_each_kind_of_incomplete_trial():
    optimizer = Optimizer({"x": Real(0, 1)}, seed=SEED)
    values = [0.1, 0.2, 0.3, 0.4, math.nan, AtLeast(1), AtLeast(1), 0.5]
    for x, value in zip(np.linspace(0, 1, 8), values, strict=True):
        optimizer.tell({"x": x}, value, pruned=value in (0.3, 0.4))
    optimizer.retract(7)
    with warnings.catch_warnings(action="ignore"):
        text = str(optimizer.assess())
    assert re.search(
        r"1 of the trials failed, 2 were pruned, 2 are censored .* 1 was retracted", text
    )
