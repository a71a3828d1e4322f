"""The manual's code runs, and its links lead somewhere."""

import re
import shlex
import shutil
import subprocess

import pytest
from support import EXAMPLES, ROOT

from nclbf_sym import verify
from nclbf_sym.cli import main
from nclbf_sym.problem import loads

PAGES = [ROOT / "README.md", EXAMPLES / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    shutil.copytree(EXAMPLES, tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pages_with("python")
def test_python_blocks_run(page, scratch):
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)


@pages_with("toml")
def test_problem_files_load(page):
    assert all(loads(block).states for block in blocks(page, "toml"))


def test_the_readmes_problem_is_proved_safe():
    assert verify(loads(blocks(ROOT / "README.md", "toml")[0])).exit_status == 0


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_the_tutorial_from_start_to_end(scratch):
    page = ROOT / "docs" / "tutorial.md"
    (scratch / "cart.toml").write_text(blocks(page, "toml")[0])
    (scratch / "main.c").write_text(blocks(page, "c")[0])
    for line in "".join(blocks(page, "sh")).splitlines():
        words = shlex.split(line, comments=True)
        status = main(words[1:]) if words[0] == "nclbf" else subprocess.run(words).returncode
        assert status == int(line.partition("# exits")[2] or 0), line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)
    targets = re.findall(r"\]\((?!http|#)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
