#!/usr/bin/env python3
"""Runs the `sh` code blocks of each guide, in order, and fails at the first command that fails.

A guide runs in one shell, so its blocks share variables. It starts in a temporary folder that holds only links to the
checkout's `docs` and `tools`. `linewave` is the binary that LINEWAVE names, `python` is this interpreter, and the
virtual radio is the only radio. To leave a block out, put a comment with the reason on the line before it:

    <!-- not run: needs a real radio -->
"""

import argparse
import contextlib
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from product import ROOT, binary, require, virtual_radio_environment

FENCE = re.compile(r"(?P<indent> *)```(?P<language>\w*)\s*")
NOT_RUN = re.compile(r"\s*<!-- not run: .+ -->\s*")
STOP_ON_FAILURE = """set -Eeuo pipefail; trap 'echo "the command on line $LINENO of the guide failed" >&2' ERR"""
# A guide takes seconds. One that takes this long has a command that runs until it is interrupted.
TIMEOUT_SECONDS = 300


def commands_of(guide: str) -> list[str]:
    """Returns the guide's lines with all but its commands blanked, so that the shell's line numbers are the guide's."""
    commands = []
    opening_fence: re.Match[str] | None = None
    is_run = False
    previous_text = ""
    for line in guide.splitlines():
        fence = FENCE.fullmatch(line)
        command = ""
        if opening_fence is None and fence:
            opening_fence = fence
            is_run = fence["language"] == "sh" and not NOT_RUN.fullmatch(previous_text)
        elif fence:
            opening_fence = None
        elif opening_fence and is_run:
            command = line.removeprefix(opening_fence["indent"])
        commands.append(command)
        previous_text = line.strip() or previous_text
    return commands


def prepare(scratch: Path) -> tuple[Path, dict[str, str]]:
    """Returns the folder in which a guide starts, and its environment."""
    program = shutil.which(binary())
    if program is None:
        sys.exit(f"{binary()} is no program: set LINEWAVE to the binary")
    programs = scratch / "bin"
    programs.mkdir()
    (programs / "linewave").symlink_to(Path(program).resolve())
    folder = scratch / "work"
    folder.mkdir()
    for name in ("docs", "tools"):
        (folder / name).symlink_to(ROOT / name)
    path = os.pathsep.join([str(programs), str(Path(sys.executable).parent), os.environ["PATH"]])
    return folder, {**os.environ, **virtual_radio_environment(), "PATH": path}


def run_script(script: Path, folder: Path, environment: dict[str, str], log: Path) -> str | None:
    """Returns what went wrong, if anything did. No process of the script is left running."""
    with log.open("wb") as output:
        shell = subprocess.Popen(
            ["bash", script],
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    try:
        exit_code = shell.wait(TIMEOUT_SECONDS)
    except subprocess.TimeoutExpired:
        return f"did not end in {TIMEOUT_SECONDS} s"
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
        shell.wait()
    return f"failed with exit code {exit_code}" if exit_code else None


def check(guide: Path, shows_output: bool) -> None:
    commands = commands_of(guide.read_text(encoding="utf-8"))
    require(any(commands), f"{guide} has no commands to run")
    # The first line can hold no command, since a fence comes before any.
    commands[0] = STOP_ON_FAILURE
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        folder, environment = prepare(scratch)
        script = scratch / "guide.sh"
        script.write_text("\n".join(commands) + "\n", encoding="utf-8")
        log = scratch / "output"
        start = time.monotonic()
        fault = run_script(script, folder, environment, log)
        if fault or shows_output:
            print(log.read_text(encoding="utf-8", errors="replace"), end="", flush=True)
    require(fault is None, f"{guide} {fault}")
    print(f"{guide} ran in {time.monotonic() - start:.1f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("guides", nargs="+", type=Path, metavar="GUIDE", help="a Markdown file")
    parser.add_argument("--show", action="store_true", help="print the commands' output even if they succeed")
    arguments = parser.parse_args()
    for guide in arguments.guides:
        check(guide, arguments.show)


if __name__ == "__main__":
    main()
