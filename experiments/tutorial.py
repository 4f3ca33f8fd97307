"""Runs the tutorial, and puts what it prints and draws into its page.

A block with a file name after its language is saved under that name. A `text output` block takes the standard
output of the `sh` block before it. A picture's title names the file that it is copied from.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from otamax import files
from otamax.errors import InputError

BLOCK = re.compile(r"^```(\w+) ?(\S*)\n(.*?)^```", re.M | re.S)
PICTURE = re.compile(r'!\[[^]]*\]\((\S+) "(\S+)"\)')
OUTPUT = "output"


def output_of(script: str, folder: Path) -> str:
    """What a shell script prints, without empty lines at its ends and spaces at the ends of its lines."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-ec", script],
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
    )
    if done.returncode:
        raise InputError(f"`{script.strip()}` ended with status {done.returncode}: {done.stderr.strip()}")
    return "".join(f"{line.rstrip()}\n" for line in done.stdout.strip("\n").splitlines())


def run(page: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        outputs: list[str] = []

        def take(block: re.Match[str]) -> str:
            language, name, text = block.groups()
            if name == OUTPUT:
                return f"```text {OUTPUT}\n{outputs[-1]}```"
            if name:
                Path(folder, name).write_text(text, encoding="utf-8")
            elif language == "sh":
                outputs.append(output_of(text, Path(folder)).replace(f"{folder}/", ""))
            return block[0]

        text = BLOCK.sub(take, page.read_text(encoding="utf-8"))
        for shown, made in PICTURE.findall(text):
            shutil.copyfile(Path(folder, made), page.parent / shown)
    files.replace(page, text)
