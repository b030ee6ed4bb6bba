"""Builds the programs that time the peers, and finds each peer's version and build."""

import re
import subprocess
from dataclasses import dataclass
from pathlib import Path

from product import ROOT, require

SOURCES = ROOT / "tools" / "peers"
PACKAGES = ["gcc", "binutils", "libliquid-dev", "libvolk2-dev", "gnuradio", "python3-numpy"]
# Debian's packages install their modules for this interpreter alone.
DEBIAN_PYTHON = "/usr/bin/python3"
LIQUID_PROGRAMS = ["liquid", "liquid_ofdm"]


@dataclass
class Peer:
    name: str
    command: list[str]


def debian_name(name: str, package: str) -> str:
    version = subprocess.check_output(["dpkg-query", "-W", "-f=${source:Upstream-Version}", package], text=True)
    return f"{name} {version}, Debian's"


def widest_vectors(library: Path) -> str:
    """Looks at the code, since a library does not record its build's flags."""
    code = subprocess.check_output(["objdump", "-d", library], text=True)
    return next((name for mark, name in [("%zmm", "AVX-512"), ("%ymm", "AVX")] if mark in code), "no AVX")


def compile_peer(name: str, source: str, program: Path, *flags: str | Path) -> Peer:
    subprocess.run(["gcc", "-O2", SOURCES / f"{source}.c", "-o", program, *flags, "-lm"], check=True)
    return Peer(name, [str(program)])


def own_liquid(folder: Path, number: int, prefix: Path) -> list[Peer]:
    header, library = prefix / "include/liquid/liquid.h", next(prefix.glob("lib*/libliquid.so"), prefix / "missing")
    require(header.is_file() and library.is_file(), f"{prefix} lacks include/liquid/liquid.h or lib/libliquid.so")
    parts = re.findall(r"#define\s+LIQUID_VERSION(?:_MAJOR|_MINOR|_PATCH)?\s+\"?([\d.]+)", header.read_text())
    name = f"liquid-dsp {'.'.join(parts)}, build `{prefix.name}` with {widest_vectors(library)}"
    flags = [f"-I{prefix}/include", f"-L{library.parent}", f"-Wl,-rpath,{library.parent}", "-lliquid"]
    return [compile_peer(name, source, folder / f"{source}_{number}", *flags) for source in LIQUID_PROGRAMS]


def sionna_peer(python: str) -> Peer:
    """Sionna brings PyTorch, which takes gigabytes, so it runs in an interpreter that the user has installed it for."""
    command = [python, str(SOURCES / "sionna_sweeps.py")]
    answer = subprocess.run([*command, "--name"], stdout=subprocess.PIPE, text=True, check=False)
    require(answer.returncode == 0, f"{python} cannot run Sionna: install sionna-no-rt for it")
    return Peer(answer.stdout.strip(), command)


def build_peers(folder: Path, liquid_prefixes: list[Path]) -> list[Peer]:
    peers = [
        peer for number, prefix in enumerate(liquid_prefixes) for peer in own_liquid(folder, number, prefix.resolve())
    ]
    if subprocess.run(["dpkg", "-s", *PACKAGES], capture_output=True, check=False).returncode:
        subprocess.run([ROOT / "tools" / "install-packages", *PACKAGES], check=True)
    library = Path(subprocess.check_output(["gcc", "-print-file-name=libliquid.so"], text=True).strip())
    liquid = f"{debian_name('liquid-dsp', 'libliquid-dev')} with {widest_vectors(library)}"
    return [
        *peers,
        *(compile_peer(liquid, source, folder / source, "-lliquid") for source in LIQUID_PROGRAMS),
        compile_peer(debian_name("VOLK", "libvolk2-dev"), "volk", folder / "volk", "-lvolk"),
        Peer(debian_name("NumPy", "python3-numpy"), [DEBIAN_PYTHON, str(SOURCES / "numpy_alamouti.py")]),
        Peer(debian_name("GNU Radio", "gnuradio"), [DEBIAN_PYTHON, str(SOURCES / "gnuradio_qpsk.py")]),
    ]
