"""The page that `to_html` writes."""

import base64
import math
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib import pyplot

from es_linconga import AtLeast, Categorical, Optimizer, Real
from tests.helpers import SEED

pytestmark = pytest.mark.filterwarnings("ignore::es_linconga.ReliabilityWarning")
NAME, CHOICES = '"><script>x', ["$5 to $10", "<img src=//a>\x00", "甲醇 {{ 1 }}"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.pictures, self.texts, self.rows = set(), [], [], []
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.rows += [[]] * (tag == "tr")
        for name, value in attributes:
            assert name != "href"
            if name == "src":
                content = base64.b64decode(value.removeprefix("data:image/svg+xml;base64,"))
                self.pictures.append("".join(ElementTree.fromstring(content).itertext()))

    def handle_data(self, text):
        self.texts.append(text)
        if self.rows and text.strip():
            self.rows[-1].append(text)


@pytest.fixture(scope="module")
def assessment():
    optimizer = Optimizer({NAME: Real(0, 1), "price": Categorical(CHOICES)}, seed=SEED)
    for step, value in enumerate([0.5, 0.25, 0.75, math.nan, AtLeast(1), 0.5, 0.3, 9.0]):
        optimizer.tell({NAME: step / 8, "price": CHOICES[step % 3]}, value)
    optimizer.retract(7)
    return optimizer.assess()


@pytest.mark.slow
def test_a_report_is_one_file_in_which_users_text_stays_text(assessment, tmp_path):
    settings, figures = matplotlib.rcParams.copy(), pyplot.get_fignums()
    assessment.to_html(tmp_path / "report.html", title="<i>Screen")
    assert matplotlib.rcParams == settings and pyplot.get_fignums() == figures
    page = Page(tmp_path / "report.html")
    assert not page.tags & {"script", "link", "i"} and len(page.pictures) == 4
    assert {"<i>Screen", NAME, *CHOICES} <= set(page.texts)
    assert all(text in "".join(page.pictures) for text in (NAME, CHOICES[0], CHOICES[2]))
    _, sentences = str(assessment).rsplit("\n\n", 1)
    assert {line.strip() for line in sentences.splitlines()} | {*assessment.doubts} <= {*page.texts}
    trials = {row[0]: row[1:] for row in page.rows}
    assert trials["#4"][:2] == ["≥ 1", "censored"] and trials["#3"][1] == "failed"
    assert trials["#1"][0] == "0.25" and trials["#1"][3:] == ["0.125", CHOICES[1]]
    assert trials["#7"][0] == "retracted" and "9" in trials["#7"]


def test_a_report_does_not_replace_a_saved_study(assessment, tmp_path):
    Optimizer({"x": Real(0, 1)}).save(path := tmp_path / "study.json")
    with pytest.raises(ValueError, match="exists and is no report"):
        assessment.to_html(path)
    assert Optimizer.load(path).trials == []


@pytest.mark.slow
def test_a_front_has_its_picture_and_a_section_for_each_objective(tmp_path):
    optimizer = Optimizer(
        {"x": Real(0, 1)}, objectives={NAME: "minimize", "b": "maximize"}, seed=SEED
    )
    optimizer.run(lambda params: {NAME: params["x"] ** 2, "b": params["x"]}, 5)
    optimizer.assess().to_html(tmp_path / "report.html")
    page = Page(tmp_path / "report.html")
    assert "script" not in page.tags and len(page.pictures) == 1 + 2 * 3
    assert "where the true front may lie" in page.pictures[0]
