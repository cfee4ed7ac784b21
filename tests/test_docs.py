"""The README and the manual run as written.

A `python` block runs, in one namespace for its page. So does each line of a `bash` block, and each
`$ sosfw` line of a `console` block. Blocks marked `sh` install the package or take minutes.
"""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest

import sosfw
from sosfw.cli import main
from sosfw.proofs.checker import verdict

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    text = page.read_text(encoding="utf-8")
    return re.findall(r"^```(python|bash|console)\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda page: page.name)
@pytest.mark.slow_after(1)
def test_code_blocks_run(page, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    checked, flaw = [], verdict.flaw
    monkeypatch.setattr(verdict, "flaw", lambda *args: checked.append(args[0]) or flaw(*args))
    namespace = {"__name__": "page"}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), namespace)
            continue
        for line in re.findall(r"^\$ (.*)" if language == "console" else r"^(.+)", code, re.M):
            program, *arguments = shlex.split(line, comments=True)
            assert (program, main(arguments)) == ("sosfw", 0)
    assert not any(map(verdict.assumptions, checked))


def test_the_proof_file_of_the_manual_checks(tmp_path):
    text = (ROOT / "docs/proof-files.md").read_text("utf-8")
    (path := tmp_path / "proof.json").write_text(re.search("```json(.*?)```", text, re.DOTALL)[1])
    assert (proof := sosfw.Proof.load(path)).check() and "a + 1/a >= 2" in str(proof)


def test_the_menu_lists_every_page():
    listed = re.findall(r"([\w-]+\.md)$", (ROOT / "mkdocs.yml").read_text(), re.MULTILINE)
    assert sorted(listed) == [page.name for page in PAGES[1:]]


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"^::: sosfw\.(\w+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(sosfw.__all__)


@pytest.mark.parametrize("name", ["architecture", "extending", "backends"])
def test_the_files_that_a_contributors_page_names_exist(name):
    text = (ROOT / f"docs/{name}.md").read_text("utf-8")
    files = [path for folder in ("sosfw", "tests", "docs") for path in (ROOT / folder).rglob("*")]
    known = [path.as_posix() + "/" * path.is_dir() for path in files]
    named = set(re.findall(r"`(?:\.\./)?([a-z_0-9/]+(?:\.py|/))`", text)) - {"sosfw/"}
    assert named and not {n for n in named if not any(path.endswith(f"/{n}") for path in known)}
