"""Turns keywords into the library's settings. An array becomes a temporary file, of the kind that its flag reads."""

import difflib
import logging
import numbers
import os
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from . import _core
from ._arrays import as_array, numeric

# The library's limits, checked here before anything is copied.
MAX_VALUES = 10_000
MAX_CODEBOOK_ENTRIES = 2**22
MAX_CHANNEL_ENTRIES = 2**26
ENSEMBLE_AXES = ("draw", "receive antenna", "port")
TRACE_AXES = {"h": ("time", "frequency", "receive antenna", "port"), "time_s": ("time",), "freq_hz": ("frequency",)}


@dataclass(frozen=True)
class Setting:
    name: str
    kind: str
    is_list: bool
    choices: list[str]


def log_warnings() -> None:
    for warning in _core.take_warnings():
        logging.getLogger("linewave").warning("%s", warning)


def is_path(value: object) -> bool:
    return isinstance(value, (str, bytes, os.PathLike))


def table_of(task: str) -> dict[str, Setting]:
    return {
        key: Setting(name, kind, is_list, choices)
        for name, aliases, kind, is_list, choices in _core.describe(task)
        for key in [name, *aliases]
        if name != "json"
    }


def text_of(setting: Setting, value: Any) -> str:
    """One value as its flag would take it."""
    value = value[()] if isinstance(value, np.ndarray) and value.ndim == 0 else value
    is_bool = isinstance(value, (bool, np.bool_))
    if setting.kind == "switch":
        wanted, text = "True or False", str(bool(value)).lower() if is_bool else None
    elif setting.kind == "path":
        wanted, text = "a path", os.fsdecode(value) if is_path(value) else None
    elif is_bool and "off" in setting.choices:
        return "off" if not value else "on" if "on" in setting.choices else "auto"
    elif isinstance(value, str):
        return value
    elif isinstance(value, numbers.Integral) and not is_bool:
        return str(int(value))
    elif isinstance(value, (float, np.floating)):
        # NumPy prints the shortest digits of its own precision, so a float32 of 0.1 means 0.1.
        return str(value).removesuffix(".0")
    else:
        wanted, text = "one of " + ", ".join(setting.choices) if setting.choices else "a number or text", None
    if text is None:
        raise TypeError(f"`{setting.name}` must be {wanted}, not {type(value).__name__}")
    return text


def texts_of(setting: Setting, value: object) -> list[str]:
    is_several = isinstance(value, Iterable) and not is_path(value) and getattr(value, "ndim", 1) > 0
    if not (is_several and isinstance(value, Iterable) and (setting.is_list or setting.kind == "numbers")):
        return [text_of(setting, value)]
    texts = [text_of(setting, item) for item in islice(value, MAX_VALUES + 1)]
    if not 1 <= len(texts) <= MAX_VALUES:
        raise ValueError(f"`{setting.name}` needs from 1 to {MAX_VALUES} values")
    return texts if setting.is_list else [",".join(texts)]


def complex_array(name: str, value: object, axes: tuple[str, ...], max_entries: int) -> Any:
    array = numeric(name, value, *axes)
    if array.size > max_entries:
        raise ValueError(f"{name} has {array.size} entries, over the limit of {max_entries}")
    return np.ascontiguousarray(array, np.complex128)


def save_codebooks(value: object, folder: Path) -> list[object]:
    """Saves an array, or a mapping from labels to arrays. A file's name is its curve's label."""
    if is_path(value):
        return [value]
    paths: list[object] = []
    for number, (label, array) in enumerate(value.items() if isinstance(value, Mapping) else [("codebook", value)]):
        if not isinstance(label, str) or not 0 < len(label.encode()) <= 200 or set(label) & {"/", os.sep, "\0"}:
            raise ValueError(f"a codebook's label must be 1 to 200 bytes of text without slashes, not {label!r}")
        path = folder / str(number) / f"{label}.npy"
        path.parent.mkdir()
        np.save(path, complex_array("`codebook`", array, ("codeword", "port", "slot"), MAX_CODEBOOK_ENTRIES))
        paths.append(path)
    return paths


def save_channel(value: object, folder: Path) -> Path:
    """Saves a matrix, an ensemble, or a trace given as a mapping."""
    if not isinstance(value, Mapping):
        array = as_array("`channel`", value)
        axes = ENSEMBLE_AXES if array.ndim >= len(ENSEMBLE_AXES) else ENSEMBLE_AXES[1:]
        np.save(folder / "channel.npy", complex_array("`channel`", array, axes, MAX_CHANNEL_ENTRIES))
        return folder / "channel.npy"
    if missing := [key for key in TRACE_AXES if key not in value]:
        raise ValueError(f"a trace needs h, time_s and freq_hz, but `channel` lacks {missing[0]}")
    arrays: dict[str, Any] = {key: numeric(f"the trace's {key}", value[key], *axes) for key, axes in TRACE_AXES.items()}
    if arrays["h"].size > MAX_CHANNEL_ENTRIES:
        raise ValueError(f"the trace has {arrays['h'].size} entries, over the limit of {MAX_CHANNEL_ENTRIES}")
    np.savez(folder / "channel.npz", **arrays)
    return folder / "channel.npz"


class Given:
    """A task's settings, with the temporary files that hold its arrays. They last until `close`."""

    def __init__(self, task: str, keywords: Mapping[str, object]) -> None:
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        try:
            self.settings = self._parse(task, {key: value for key, value in keywords.items() if value is not None})
        except BaseException:
            self.close()
            raise

    def _scratch(self) -> Path:
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="linewave-")
        return Path(self._folder.name)

    def _parse(self, task: str, keywords: dict[str, object]) -> _core.Settings:
        table, config = table_of(task), keywords.pop("config", None)
        for key, flag in [("codebook", "scheme_file"), ("channel", "channel_file")]:
            if key in keywords and flag in table and not (key == "channel" and isinstance(keywords[key], str)):
                if flag in keywords:
                    raise ValueError(f"`{key}` cannot be used with `{flag}`")
                value = keywords.pop(key)
                if key == "codebook":
                    keywords[flag] = save_codebooks(value, self._scratch())
                else:
                    keywords[flag] = value if is_path(value) else save_channel(value, self._scratch())
        values = []
        for key, value in keywords.items():
            if key not in table:
                close = difflib.get_close_matches(key, [*table, "codebook", "config"], 1)
                raise TypeError(f"{key!r} is no setting of {task}" + (f"; did you mean {close[0]!r}?" if close else ""))
            values += [(table[key].name, text) for text in texts_of(table[key], value)]
        path = None if config is None else text_of(Setting("config", "path", False, []), config)
        return _core.Settings(task, values, path)

    def in_users_words(self, error: BaseException) -> BaseException:
        """Makes an error name the keyword of an array, and not its temporary file."""
        message = str(error)
        if self._folder is None or self._folder.name not in message or not isinstance(error, ValueError):
            return error
        for flag, key in [("scheme_file", "codebook"), ("channel_file", "channel")]:
            before, found, after = message.partition(f'`{flag}` "{self._folder.name}')
            if found:
                path, _, rest = after.partition('":')
                label = "" if Path(path).stem == key else f" {Path(path).stem!r}"
                message = f"{before}`{key}`{label}:{rest}"
        return ValueError(message)

    def close(self) -> None:
        log_warnings()
        if self._folder is not None:
            self._folder.cleanup()


@contextmanager
def settings_of(task: str, keywords: Mapping[str, object]) -> Iterator[_core.Settings]:
    """The settings for something that reads its files at once."""
    given = Given(task, keywords)
    try:
        yield given.settings
    except ValueError as error:
        raise given.in_users_words(error) from None
    finally:
        given.close()
