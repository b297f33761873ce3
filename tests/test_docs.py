"""Every sample in the README, the manual and the docstrings runs."""

import doctest
import re
import shlex
import subprocess
import sys
from functools import cache
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import pypsa_nonconvex_pricing as ncp
from pypsa_nonconvex_pricing import cli
from pypsa_nonconvex_pricing.api import price as pricing
from pypsa_nonconvex_pricing.options import OPTIONS
from pypsa_nonconvex_pricing.rules import RULES
from tests.support.markets import solved

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"(?:^|/)pypsa-pricing (.*)", re.MULTILINE)


def blocks(page):
    found = BLOCK.findall(page.read_text(encoding="utf-8"))
    assert {language for language, _ in found} <= {"python", "pycon", "sh", "text"}
    return [(language, code) for language, code in found if language != "text"]


@cache
def users_network():
    return solved(ncp.examples.paper_example_3())


def run_session(code, names, where):
    test = doctest.DocTestParser().get_doctest(code, {}, where, where, 0)
    test.globs, report = names, []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE)
    runner.run(test, out=report.append, clear_globs=False)
    assert not report, "".join(report)


@pytest.mark.thorough
@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda p: p.name)
def test_the_samples_of_a_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("network.nc", "solved.nc"):
        users_network().export_to_netcdf(name)
    names, rules = {}, dict(RULES)
    try:
        for language, code in blocks(page):
            if language == "python":
                exec(compile(code, page.name, "exec"), names)
            elif language == "pycon":
                run_session(code, names, page.name)
            else:
                for words in COMMAND.findall(code):
                    assert cli.main(shlex.split(words)) == 0, words
    finally:
        plt.close("all")
        for added in RULES.keys() - rules:
            del RULES[added]


def test_the_docstrings_sample():
    results = doctest.testmod(pricing)
    assert results.attempted
    assert not results.failed


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert [p.name for p in PAGES[1:] if f"(docs/{p.name})" not in readme] == []


@pytest.mark.thorough
def test_the_manual_builds_with_no_broken_link(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "-d", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "price_bounds" in (tmp_path / "api.html").read_text(encoding="utf-8")


def test_the_api_page_has_a_line_for_every_name_and_option():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    lines = [f"| `{name}" for name in ncp.__all__ if name != "__version__"]
    lines += [f"| `{k}` | `{o.default!r}` | {o.help} |" for k, o in OPTIONS.items()]
    assert [line for line in lines if line not in page] == []


def test_the_version_is_cited_and_has_its_changes_listed():
    assert f"version: {ncp.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"## {ncp.__version__}\n" in (ROOT / "docs" / "changes.md").read_text(
        "utf-8"
    )


def test_the_readme_shows_what_its_first_command_prints(capsys):
    readme = PAGES[0].read_text(encoding="utf-8")
    assert cli.main(shlex.split(COMMAND.findall(readme)[0])) == 0
    assert f"```text\n{capsys.readouterr().out}```" in readme
