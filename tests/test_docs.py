import inspect
import re
from pathlib import Path

import pytest

import es_linconga
from experiments.manual import headlines
from experiments.manual.pages import PAGES, current_pages
from experiments.manual.tables import Manual
from tests.public import public_objects, signatures

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def run_examples(page):
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)
    return namespace


def words_of(printed):
    """A printed assessment without its numbers, which differ between CPUs."""
    return re.findall(r"[A-Za-z]{2,}", re.sub(r"[#'].*|(?<=25 more trials).*", "", printed))


def test_the_readme_shows_what_its_example_prints(capsys):
    namespace = run_examples(README)
    assessment = "".join(capsys.readouterr().out.partition("Recommended")[1:])
    assert words_of(assessment) == words_of(blocks(README, "text")[0])
    assert not namespace["optimizer"].assess().doubts
    assert namespace["acquisition"].best_point.item() == pytest.approx(0.757, abs=0.03)
    assert namespace["acquisition"].pmin.sum().item() == pytest.approx(1)
    advice = namespace["optimizer"].recommend().params
    assert advice["kind"] == "b" and advice["x"] == pytest.approx(0.3, abs=0.07)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if p != README and blocks(p, "python")], ids=lambda p: p.stem
)
@pytest.mark.slow
def test_the_examples_run_and_their_assertions_hold(page, tmp_path, monkeypatch):
    monkeypatch.setenv("POSTGRES_URL", f"sqlite:///{tmp_path}/study.db")
    monkeypatch.chdir(tmp_path)
    assert any("assert " in block for block in blocks(page, "python"))
    run_examples(page)


@pytest.fixture(scope="module")
def manual():
    return Manual()


@pytest.mark.slow
def test_the_tables_follow_from_the_records(manual):
    pages = current_pages(manual.tables)
    outdated = [page.name for page, text in pages.items() if page.read_text() != text]
    assert not outdated, "run `python -m experiments.manual`"
    shown = {name for text in pages.values() for name in re.findall(r"<!-- table: (.*) -->", text)}
    assert shown == manual.tables.keys(), "a benchmark that backs no page should go"


@pytest.mark.slow
def test_each_record_names_a_commit_and_its_versions(manual):
    for name, records in (manual.records | {"paper": manual.paper.values()}).items():
        assert records, name
        for record in records:
            assert re.fullmatch(r"[0-9a-f]{7,}", record["commit"]), name
            assert {"python", "torch"} <= record["versions"].keys(), name


@pytest.mark.slow
def test_each_headline_stands_in_the_section_that_it_links_to(manual):
    for source in [*(row[-1] for row in headlines.COMPARISONS), *headlines.COVERAGE]:
        path, _, anchor = source.link.partition("#")
        sections = (ROOT / path).read_text().split("\n## ")
        (section,) = (one for one in sections if f"<!-- table: {source.table} -->" in one)
        assert not anchor or section.lower().replace(" ", "-").startswith(f"{anchor}\n")
        assert all(f" {figure} |" in section for figure in source.figures(manual.tables))
        assert f"]({source.link})" in README.read_text()


@pytest.mark.parametrize(
    ("figures", "verdict"),
    [
        (["0.3 (0.1–0.9)"], "Lead"),
        (["0.3 (0.1–1)"], "Tie"),
        (["3 (1.1–9)"], "Loss"),
        (["3e-6", "0.2"], "Lead"),
        (["0.01", "1.2"], "Tie"),
    ],
)
def test_a_headline_says_no_more_than_its_interval(figures, verdict):
    assert headlines.verdict_on(figures) == verdict


def test_the_reference_describes_every_public_name_and_argument():
    objects = public_objects()
    assert set(es_linconga.__all__) <= set(objects)
    for name, signature in signatures().items():
        section = re.search(r"Args:\n((?: .*\n?)*)", inspect.getdoc(objects[name]))
        described = re.findall(r"^    (\w+):", section[1] if section else "", re.MULTILINE)
        assert described == [one for one in signature.parameters if one != "self"], name


def test_the_version_is_the_same_everywhere():
    version = es_linconga.__version__
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()
    assert f"\n## {version}\n" in (ROOT / "CHANGELOG.md").read_text()
    assert (ROOT / "tests" / "stored" / version / "interface.json").exists()


def test_the_readmes_links_lead_somewhere():
    """`make docs` checks those of the manual."""
    links = re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", README.read_text())
    assert links
    for path, anchor in links:
        assert (ROOT / path).is_file(), path
        headings = re.findall(r"^#+ (.*)", (ROOT / path).read_text() if anchor else "", re.M)
        assert not anchor or anchor in [one.lower().replace(" ", "-") for one in headings], path
