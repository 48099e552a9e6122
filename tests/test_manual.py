import re

import pytest

from tests.paths import ROOT
from uav_router.policy.observation import RATIOS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
CHANGELOG = ROOT / "CHANGELOG.md"


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", [*PAGES, CHANGELOG], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    assert [
        page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()
    ] == []


def test_the_files_that_the_architecture_names_exist():
    names = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs" / "architecture.md").read_text())
    assert len(names) > 10
    for name in names:
        assert any((ROOT / folder / name).exists() for folder in (".", "uav_router", "sim_bridge"))


def test_the_method_explains_every_feature():
    tables = (
        (ROOT / "docs" / "method.md").read_text().partition("## The actor")[2].partition("###")[0]
    )
    named = re.findall(r"`(\w+)`", "".join(re.findall(r"^\| (`.*?) \|", tables, re.MULTILINE)))
    assert sorted(named) == sorted((*RATIOS.own, *RATIOS.peers[1:]))


def test_each_equation_quotes_a_line_of_its_file():
    page = (ROOT / "docs" / "equations.md").read_text()
    rows = re.findall(r"\| `(\S+\.py)` \| `(.*)` \|$", page, re.MULTILINE)
    assert len(rows) == page.count(".py` |") > 30
    assert [line for name, line in rows if line not in (ROOT / name).read_text()] == []
