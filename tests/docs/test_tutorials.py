"""Follows each tutorial word for word: saves its files, runs its commands, and looks for the output it shows."""

import re
import runpy
import shlex
from pathlib import Path

import pytest

from tests.cases import command

DOCS = Path(__file__).parents[2] / "docs"
BLOCK = re.compile(r"(?:Save this as `(?P<path>[^`]+)`:\n\n)?```(?P<kind>\w+)\n(?P<text>.*?)```", re.DOTALL)


def run(line, monkeypatch):
    """In this process, which saves loading the libraries for each command."""
    program, *arguments = shlex.split(line)
    if program == "python":
        runpy.run_path(*arguments)
    else:
        assert program == "fleetclear"
        assert not command(monkeypatch, *arguments)


@pytest.mark.parametrize("page", ["tutorial-study.md", "tutorial-bidder.md"])
def test_a_reader_gets_what_the_tutorial_shows(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "200")
    markdown = (DOCS / page).read_text(encoding="utf-8")
    printed, compared = "", 0
    for block in BLOCK.finditer(markdown):
        lines = block["text"].splitlines()
        if block["path"]:
            (tmp_path / block["path"]).parent.mkdir(exist_ok=True)
            (tmp_path / block["path"]).write_text(block["text"], encoding="utf-8")
        elif block["kind"] == "sh":
            for line in lines:
                run(line, monkeypatch)
            printed = " ".join(" ".join(capsys.readouterr()).split())
            assert "warning" not in printed.lower()
        else:
            assert block["kind"] == "text", "a block is a file to save, commands, or their output"
            for line in lines:
                assert f" {' '.join(line.split())} " in f" {printed} ", printed
            compared += 1
    assert compared == markdown.count("```sh") > 0
    for report in re.findall(r"`(\w+/report\.html)`", markdown):
        assert (tmp_path / report).is_file()


def readme_commands():
    """Each row of the README's table, as the commands in it that have no placeholder."""
    rows = re.findall(
        r"^\| .* \| (`fleetclear .*) \|$", (DOCS.parent / "README.md").read_text("utf-8"), re.MULTILINE
    )
    return [lines for row in rows if (lines := re.findall(r"`(fleetclear [^`A-Z]*)`", row))]


@pytest.mark.parametrize("lines", readme_commands(), ids=lambda lines: lines[0])
def test_the_commands_in_the_readmes_table_run(lines, tmp_path, monkeypatch, capsys):
    """A study that names no days is cut to one, as a whole one takes minutes."""
    monkeypatch.chdir(tmp_path)
    for line in lines:
        is_long = line.split()[1] == "study" and "--days" not in line
        run(line + " --days 1 --set study.warm_up_days=0" * is_long, monkeypatch)
        printed = "".join(capsys.readouterr().out.split())
        assert printed
        assert (
            ("report.html" in printed)
            == any(tmp_path.glob("results/*/report.html"))
            == (line.split()[1] in ("run", "study"))
        )
