"""The manual: its examples run, its links lead somewhere, and it agrees with the code."""

import ast
import re
import shutil
from pathlib import Path

import pytest

from docs.tools.examples import command, has_examples, python, run_examples

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def page_name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.fixture(scope="module")
def starting_folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    command(folder, "pnlab", "init")
    command(folder, "pnlab", "demo", "--out", "demo")
    return folder


@pytest.mark.parametrize("page", [page for page in PAGES if has_examples(page)], ids=page_name)
def test_the_examples_run(page, request, tmp_path):
    # A tutorial's reader starts with an empty folder.
    if page.parent.name != "tutorials":
        shutil.copytree(request.getfixturevalue("starting_folder"), tmp_path, dirs_exist_ok=True)
    run_examples(page, tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_the_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_site_builds_without_warnings_and_loads_nothing_from_outside(tmp_path):
    pytest.importorskip("mkdocs")
    python(ROOT, "-m", "mkdocs", "build", "--strict", "--site-dir", str(tmp_path))
    loads = re.compile(r"""(?:src=|<link[^>]*href=|url\(|@import )["']?((?:https?:)?//[^"')\s]+)""")
    files = [*tmp_path.rglob("*.html"), *tmp_path.rglob("*.css")]
    assert len(files) > len(PAGES)
    assert [url for file in files for url in loads.findall(file.read_text(encoding="utf-8"))] == []


def codes_in_the_source():
    for file in (ROOT / "pnlab").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
        values = {ast.unparse(n.targets[0]): n.value for n in nodes if isinstance(n, ast.Assign)}
        for node in nodes:
            match node:
                case ast.Call(
                    ast.Name("Notice") | ast.Attribute(_, "warn"), [ast.Constant(code), _]
                ):
                    yield code
                case ast.Call(ast.Name("Notice"), [_, ast.Subscript(ast.Name(sentences))]):
                    yield from (key.value for key in values[sentences].keys)


def test_the_page_of_warnings_has_each_code_of_the_source_once():
    page = (ROOT / "docs" / "warnings.md").read_text(encoding="utf-8")
    listed = re.findall(r"^- `([^`]+)`: .+\. .+\.$", page, re.M)
    source = set(codes_in_the_source())
    assert source - set(listed) == set(), "add these to docs/warnings.md"
    assert set(listed) - source == set(), "no Notice has these codes as string literals"
    assert len(listed) == len(source)
