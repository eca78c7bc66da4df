"""The README and the manual, run as a reader would: each page in order, in a new folder."""

import contextlib
import json
import re
import shlex
from pathlib import Path

import pytest

from speedgym.cli import main as cli
from speedgym.cli.parsing import parse

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.M | re.S)

# Flags that keep a command small, added where the page gives none.
SMALL = {
    "benchmark": {"--episodes": "2"},
    "train": {"--steps": "600", "--envs": "2", "--eval-episodes": "1"},
}


def commands(block):
    """The arguments of each speedgym command in a shell block."""
    for line in block.replace("\\\n", " ").splitlines():
        words = shlex.split(line.replace(".venv/bin/", ""), comments=True)
        if words[:1] == ["speedgym"]:
            yield words[1:]
        elif words[:2] == ["python", "train.py"]:
            yield ["train", *words[2:]]


def small(words):
    extra = [
        word for pair in SMALL.get(words[0], {}).items() if pair[0] not in words for word in pair
    ]
    return words + extra


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path):
    namespace = {}
    with contextlib.chdir(tmp_path):
        for language, file, block in BLOCK.findall(page.read_text()):
            if saved_as := file or "".join(re.findall(r"\A# (\w+\.py)\n", block)):
                Path(saved_as).write_text(block)
            if language == "python":
                block = block.replace(".learn(100_000)", ".learn(0)")  # the tutorial's test trains
                exec(compile(block, page.name, "exec"), namespace)
            for words in commands(block) if language == "bash" else ():
                assert cli.main(small(words)) == 0, words
            for name, *flags in commands(block) if language == "sh" else ():
                assert parse(name, flags) is not None


def test_the_tutorial_ends_with_a_trained_policy_and_its_report(tmp_path):
    namespace = {}
    with contextlib.chdir(tmp_path):
        for cell in json.loads((ROOT / "docs" / "tutorial.ipynb").read_bytes())["cells"]:
            if "parameters" in cell["metadata"].get("tags", ()):
                namespace |= {"TASK_STEPS": 1, "STEPS": 1000, "EPISODES": 2}
            elif cell["cell_type"] == "code":
                exec("".join(cell["source"]), namespace)
    assert not namespace["scored"].failures
    assert namespace["trained"].weights.kind == "set"
    assert not namespace["result"].failures
    assert "trained" in (tmp_path / "runs" / "tutorial-report" / "report.html").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("name", cli.COMMANDS)
def test_each_commands_help_has_an_example(name, capsys):
    assert cli.main([name, "--help"]) == 0
    assert re.search(rf"Examples?:\s+speedgym {name}", capsys.readouterr().out)
