"""Runs the examples of a Markdown page.

A `tessera` block is a whole program. If it has directives it is a case, and otherwise it must pass `tessera check`.
In a `console` block, each line that starts with `$ ` is run, and must print the lines below it, in that order, perhaps
among others. A `.tes` file that a command names, and that does not exist, is the `tessera` block above.
"""

import re
import subprocess
import tempfile
from pathlib import Path

from cases import DIRECTIVE, HANG_SECONDS, Case, Shortfall, check_case

BLOCK = re.compile(r"^```(tessera|console)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
SOURCE_NAME = re.compile(r"[\w./-]+\.tes\b")


def check_program(text: str, folder: Path, environment: dict[str, str]) -> None:
    path = folder / "example.tes"
    path.write_text(text)
    if DIRECTIVE.search(text):
        check_case(path, environment)
    else:
        checked = Case(path, environment).execute("tessera", "check", str(path))
        checked.require(checked.status == 0, "it does not compile")
    path.unlink()


def check_commands(text: str, program: str, folder: Path, environment: dict[str, str]) -> None:
    for exchange in re.split(r"^\$ ", text, flags=re.MULTILINE)[1:]:
        command, *wanted = exchange.splitlines()
        for name in SOURCE_NAME.findall(command):
            if not (folder / name).exists():
                (folder / name).write_text(program)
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
    text, program = page.read_text(), ""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "examples").symlink_to(examples)
        for block in BLOCK.finditer(text):
            try:
                if block[1] == "tessera":
                    program = block[2]
                    check_program(program, folder, environment)
                else:
                    check_commands(block[2], program, folder, environment)
            except Shortfall as why:
                line = text.count("\n", 0, block.start()) + 1
                raise Shortfall(f"{page}:{line}: {why}") from None
