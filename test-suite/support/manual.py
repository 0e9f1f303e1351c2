"""Runs the examples of a Markdown page.

A `tessera` block is a whole program. If it has directives it is a case, and otherwise it must pass `tessera check`.
In a `console` block, each line that starts with `$ ` is run, and must print the lines below it, in that order, perhaps
among others. The `python` blocks of a page run last, as one script. A `.tes` or `.c` file that a command or a `python`
block names, and that does not exist, is the `tessera` or `c` block above.
"""

import re
import subprocess
import sys
import tempfile
from pathlib import Path

from cases import DIRECTIVE, HANG_SECONDS, Case, Shortfall, check_case

BLOCK = re.compile(r"^```(tessera|console|python|c)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SOURCE_NAME = re.compile(r"[\w./-]+\.(tes|c)\b")


def check_program(text: str, folder: Path, environment: dict[str, str]) -> None:
    path = folder / "example.tes"
    path.write_text(text)
    if DIRECTIVE.search(text):
        check_case(path, environment)
    else:
        checked = Case(path, environment).execute("tessera", "check", str(path))
        checked.require(checked.status == 0, "it does not compile")
    path.unlink()


def supply_sources(text: str, sources: dict[str, str], folder: Path) -> None:
    for name in SOURCE_NAME.finditer(text):
        if name[1] in sources and not (folder / name[0]).exists():
            (folder / name[0]).write_text(sources[name[1]])


def check_script(script: str, folder: Path, environment: dict[str, str]) -> None:
    done = subprocess.run(
        [sys.executable],
        input=script,
        cwd=folder,
        env=environment,
        capture_output=True,
        text=True,
        timeout=HANG_SECONDS,
    )
    if done.returncode != 0:
        raise Shortfall(f"the Python blocks fail:\n{done.stderr}")


def check_commands(text: str, sources: dict[str, str], folder: Path, environment: dict[str, str]) -> None:
    for exchange in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
        command, *wanted = exchange.splitlines()
        supply_sources(command, sources, folder)
        done = subprocess.run(
            command,
            shell=True,
            check=False,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=HANG_SECONDS,
        )
        if (done.returncode != 0) != any(line.startswith("error") for line in wanted):
            raise Shortfall(f"$ {command}\nexit status {done.returncode}\n{done.stdout}")
        printed = (line.rstrip() for line in done.stdout.splitlines())
        for line in wanted:
            if line.rstrip() not in printed:
                raise Shortfall(f"$ {command}\nwanted the line\n{line}\nin\n{done.stdout}")


def check_page(page: Path, examples: Path, environment: dict[str, str]) -> None:
    """Raises `Shortfall` unless every example holds. The commands see `examples` as a folder of that name."""
    text, sources, script = page.read_text(), {"tes": ""}, ""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "examples").symlink_to(examples)
        for block in BLOCK.finditer(text):
            try:
                if block[1] == "tessera":
                    sources["tes"] = block[2]
                    check_program(block[2], folder, environment)
                elif block[1] == "c":
                    sources["c"] = block[2]
                elif block[1] == "python":
                    supply_sources(block[2], sources, folder)
                    script += block[2]
                else:
                    check_commands(block[2], sources, folder, environment)
            except Shortfall as why:
                line = text.count("\n", 0, block.start()) + 1
                raise Shortfall(f"{page}:{line}: {why}") from None
        if script:
            check_script(script, folder, environment)
