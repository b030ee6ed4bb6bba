"""Runs the release build, or the binary that the environment names in LINEWAVE."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parent.parent
Event = dict[str, Any]


@dataclass
class Run:
    events: list[Event]
    cpu_seconds: float

    @property
    def last(self) -> Event:
        return self.events[-1]


@cache
def binary() -> str:
    if "LINEWAVE" in os.environ:
        return os.environ["LINEWAVE"]
    subprocess.run(["cargo", "build", "--release", "--locked"], cwd=ROOT, check=True)
    return str(ROOT / os.environ.get("CARGO_TARGET_DIR", "target") / "release" / "linewave")


def command(arguments: str, program: str = "") -> list[str]:
    return [program or binary(), *arguments.split(), "--json"]


def run(arguments: str, simd: str = "", program: str = "") -> Run:
    line, environment = command(arguments, program), {**os.environ, "LINEWAVE_SIMD": simd}
    before = os.times()
    output = subprocess.run(line, env=environment, stdout=subprocess.PIPE, check=True).stdout
    after = os.times()
    cpu_seconds = after.children_user + after.children_system - before.children_user - before.children_system
    return Run([json.loads(event) for event in output.splitlines()], cpu_seconds)


def watch_memory(arguments: str) -> tuple[list[Event], list[float]]:
    """Returns the events, and the resident megabytes ten times a second. Linux only."""
    megabytes = []
    with tempfile.TemporaryFile() as output:
        child = subprocess.Popen(command(arguments), stdout=output)
        while child.poll() is None:
            pages = int(Path(f"/proc/{child.pid}/statm").read_text().split()[1])
            megabytes += [pages * os.sysconf("SC_PAGE_SIZE") / 1e6] if pages else []
            time.sleep(0.1)
        require(child.returncode == 0, f"{arguments} failed")
        output.seek(0)
        return [json.loads(event) for event in output], megabytes


def require(holds: bool, complaint: str) -> None:
    if not holds:
        sys.exit(complaint)


@cache
def virtual_radio_environment() -> dict[str, str]:
    """Builds the virtual radio if it is out of date, and returns the variables that hide every other driver."""
    sources = ROOT / "tools" / "virtual-radio"
    folder = ROOT / "target" / "virtual-radio"
    module = folder / "modules" / "libvirtual.so"
    last_change = max(path.stat().st_mtime for path in sources.glob("*.[ch]pp"))
    if not module.exists() or module.stat().st_mtime < last_change:
        subprocess.run([sources / "build", folder], stdout=subprocess.DEVNULL, check=True)
    return {"SOAPY_SDR_ROOT": str(folder / "empty"), "SOAPY_SDR_PLUGIN_PATH": str(module.parent)}
