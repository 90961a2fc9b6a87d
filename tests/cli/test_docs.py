"""The snippets of the README and the docs run, each page in order in one process and folder.

- A `python` block is run, in the namespace of the blocks before it.
- In a `console` block, each `$ tadist ...` line is run. It must finish, unless it has a limit,
  and any `eta` line shown under it must be what it prints.
- A block after `<!-- file: NAME -->` is saved under that name instead.
- A block after `<!-- not run: WHY -->`, or in any other language, is left alone.
"""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from commands import CHECKOUT

PAGES = [CHECKOUT / "README.md", *sorted((CHECKOUT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:^<!-- (.*) -->\s*)?^```(\w*)\n((?s:.*?))^```$", re.MULTILINE)
ETA = re.compile(r"^ *eta +(-?\d\S*)", re.MULTILINE)


def check_command(line, shown):
    ended = subprocess.run(line, shell=True, stdout=subprocess.PIPE, text=True)
    may_stop_short = "--max-rounds" in line or line.startswith("tadist verify")
    assert ended.returncode in ((0, 3) if may_stop_short else (0,)), line
    if expected := [float(eta) for eta in ETA.findall(shown)]:
        assert [float(eta) for eta in ETA.findall(ended.stdout)] == pytest.approx(expected), line


def run_page(page):
    text, namespace = page.read_text(), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        mark, language, content = block[1] or "", block[2], block[3]
        if mark.startswith("file: "):
            Path(mark.removeprefix("file: ")).write_text(content)
        elif mark.startswith("not run: "):
            continue
        elif language == "python":
            padding = "\n" * text.count("\n", 0, block.start(3))  # for true line numbers
            exec(compile(padding + content, str(page), "exec"), namespace)
        elif language == "console":
            for step in re.split(r"(?m)^\$ ", content.replace("\\\n", " "))[1:]:
                line, _, shown = step.partition("\n")
                if line.startswith("tadist "):
                    check_command(line, shown)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_snippets_run(page, workdir):
    shutil.copytree(CHECKOUT / "examples", "examples")
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
        "PYTHONPATH": f"{CHECKOUT / 'tests'}{os.pathsep}{workdir}",
    }
    subprocess.run([sys.executable, __file__, page], env=environment, check=True)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_within_the_project_lead_to_files(page):
    targets = re.findall(r"\]\(([^):#]+)[#)]", BLOCK.sub("", page.read_text()))
    assert [target for target in targets if not (page.parent / target).exists()] == []


if __name__ == "__main__":
    run_page(Path(sys.argv[1]))
