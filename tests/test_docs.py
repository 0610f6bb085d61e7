import ast
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def run_examples(page):
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)
    return namespace


def test_the_readme_finds_the_minimiser():
    acquisition = run_examples(PAGES[0])["acquisition"]
    assert acquisition.representer_points[acquisition.pmin.argmax()] == pytest.approx(
        0.757, abs=0.01
    )


@pytest.mark.parametrize(
    "page", [p for p in PAGES[1:] if blocks(p, "python")], ids=lambda p: p.stem
)
def test_the_examples_run_and_their_assertions_hold(page, tmp_path, monkeypatch):
    monkeypatch.setenv("POSTGRES_URL", f"sqlite:///{tmp_path}/study.db")
    assert any("assert " in block for block in blocks(page, "python"))
    run_examples(page)


@pytest.mark.parametrize("signature", blocks(ROOT / "docs/api.md", "text"), ids=lambda s: s[:25])
def test_the_reference_has_the_real_signatures(signature):
    name, arguments = signature.split("(", 1)
    real = inspect.signature(pkgutil.resolve_name(f"es_linconga.{name}"))
    bare = [p.replace(annotation=p.empty) for p in real.parameters.values()]
    trees = (
        ast.parse(f"def f{text}: pass")
        for text in (inspect.Signature(bare), f"({arguments.strip()}")
    )
    assert len(set(map(ast.dump, trees))) == 1


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]
