"""Builds the package with Maturin, and turns on radios if SoapySDR is there to build with.

`-C build-args=...` takes the place of that choice, so `-C build-args=` gives a package without radios.
"""

import os
import shutil
import subprocess
from typing import Any

import maturin
from maturin import (
    build_sdist,
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
    get_requires_for_build_wheel,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
    "prepare_metadata_for_build_editable",
    "prepare_metadata_for_build_wheel",
]

Config = dict[str, Any] | None

# Maturin looks for its own name as the backend, and would warn that it is not in use.
os.environ["MATURIN_NO_MISSING_BUILD_BACKEND_WARNING"] = "1"


def has_soapy() -> bool:
    program = shutil.which("pkg-config")
    return program is not None and subprocess.run([program, "--exists", "SoapySDR"], check=False).returncode == 0


def with_radios(config: Config) -> Config:
    is_chosen = "MATURIN_PEP517_ARGS" in os.environ or any(key.endswith("build-args") for key in config or ())
    return config if is_chosen or not has_soapy() else {**(config or {}), "build-args": "--features soapy"}


def build_wheel(wheel_directory: str, config_settings: Config = None, metadata_directory: str | None = None) -> str:
    return str(maturin.build_wheel(wheel_directory, with_radios(config_settings), metadata_directory))


def build_editable(wheel_directory: str, config_settings: Config = None, metadata_directory: str | None = None) -> str:
    return str(maturin.build_editable(wheel_directory, with_radios(config_settings), metadata_directory))
