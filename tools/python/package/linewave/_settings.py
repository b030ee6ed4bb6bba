"""Turns keywords into the library's settings. An array becomes a temporary file, of the kind that its flag reads."""

import difflib
import logging
import numbers
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from . import _core
from ._arrays import as_array, numeric
from ._functions import Functions
from ._table import CONFIG, Setting, table_of

# The library's limits, checked here before anything is copied.
MAX_VALUES = 10_000
MAX_GRID_VALUES = 50_000
MAX_CODEBOOK_ENTRIES = 2**22
MAX_CHANNEL_ENTRIES = 2**26
ENSEMBLE_AXES = ("draw", "receive antenna", "port")
TRACE_AXES = {"h": ("time", "frequency", "receive antenna", "port"), "time_s": ("time",), "freq_hz": ("frequency",)}


def log_warnings() -> None:
    for warning in _core.take_warnings():
        logging.getLogger("linewave").warning("%s", warning)


def is_path(value: object) -> bool:
    return isinstance(value, (str, bytes, os.PathLike))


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


def is_several(value: object) -> bool:
    return isinstance(value, Iterable) and not is_path(value) and getattr(value, "ndim", 1) > 0


def texts_of(setting: Setting, value: object) -> list[str]:
    takes_several = setting.is_list or setting.kind == "numbers" or setting.name.endswith("_limits")
    if not (takes_several and isinstance(value, Iterable) and is_several(value)):
        return [text_of(setting, value)]
    texts = [text_of(setting, item) for item in islice(value, MAX_VALUES + 1)]
    if not 1 <= len(texts) <= MAX_VALUES:
        raise ValueError(f"`{setting.name}` needs from 1 to {MAX_VALUES} values")
    return texts if setting.is_list else [",".join(texts)]


def axis_text(table: Mapping[str, Setting], key: str, values: Any) -> str:
    """One axis of a grid, as `vary` takes it."""
    setting = table.get(key, Setting(key, "text"))
    if not is_several(values):
        return f"{key}={text_of(setting, values)}"
    texts = [text_of(setting, value) for value in islice(values, MAX_GRID_VALUES + 1)]
    if not 1 <= len(texts) <= MAX_GRID_VALUES:
        raise ValueError(f"`vary` needs from 1 to {MAX_GRID_VALUES} values of `{key}`")
    return f"{key}=" + ("," if setting.kind == "numbers" else ";").join(texts)


def spell_out_mappings(table: Mapping[str, Setting], keywords: dict[str, Any]) -> None:
    """Writes `vary` and `tag` as their flags take them. Varied detectors become `detector`, which may hold functions."""
    if isinstance(keywords.get("tag"), Mapping):
        keywords["tag"] = [f"{key}={text}" for key, text in keywords["tag"].items()]
    if isinstance(keywords.get("vary"), Mapping):
        axes = dict(keywords["vary"])
        if isinstance(axes.get("detector"), Mapping) or (
            isinstance(axes.get("detector"), (list, tuple)) and any(map(callable, axes["detector"]))
        ):
            keywords["detector"] = axes.pop("detector")
        keywords["vary"] = [axis_text(table, key, values) for key, values in axes.items()]
    for key in ("tag", "vary"):
        if isinstance(keywords.get(key), list) and not keywords[key]:
            del keywords[key]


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


def label_of_file(found: re.Match[str]) -> str:
    """What an error says in place of a temporary file: the label of one of several codebooks, or nothing."""
    stem = Path(found[0].strip(' "')).stem
    return "" if stem in ("codebook", "channel") else f" {stem!r}"


class Given:
    """A task's settings, with the temporary files that hold its arrays. They last until `close`."""

    def __init__(self, task: str, keywords: Mapping[str, object]) -> None:
        self._folder: tempfile.TemporaryDirectory[str] | None = None
        self.functions = Functions()
        # The keyword under which the user gave each setting, where that is not the setting's own name.
        self._keywords = {} if "scheme_file" in keywords else {"scheme_file": "codebook"}
        try:
            with self.reporting():
                self.settings = self._parse(task, {key: value for key, value in keywords.items() if value is not None})
        except BaseException:
            self.close()
            raise

    def _scratch(self) -> Path:
        self._folder = self._folder or tempfile.TemporaryDirectory(prefix="linewave-")
        return Path(self._folder.name)

    def _parse(self, task: str, keywords: dict[str, Any]) -> _core.Settings:
        table = table_of(task)
        config = keywords.pop("config", None)
        spell_out_mappings(table, keywords)
        if "detector" in table and "codebook" in table:
            self.functions.take_from(keywords)
        for key, flag in [("codebook", "scheme_file"), ("channel", "channel_file")]:
            if key in keywords and flag in table and not (key == "channel" and isinstance(keywords[key], str)):
                if flag in keywords:
                    raise ValueError(f"`{key}` cannot be used with `{flag}`")
                self._keywords[flag] = key
                value = keywords.pop(key)
                if key == "codebook":
                    keywords[flag] = save_codebooks(value, self._scratch())
                else:
                    keywords[flag] = value if is_path(value) else save_channel(value, self._scratch())
        if any(keyword == "channel" for keyword, _, _ in self.functions.entries) and "channel_file" in keywords:
            raise ValueError("`channel` cannot be used with `channel_file`")
        values = []
        for key, value in keywords.items():
            if key not in table:
                close = difflib.get_close_matches(key, table, 1)
                raise TypeError(f"{key!r} is no setting of {task}" + (f"; did you mean {close[0]!r}?" if close else ""))
            self._keywords.setdefault(table[key].name, key)
            values += [(table[key].name, text) for text in texts_of(table[key], value)]
        return _core.Settings(task, values, self.functions.entries, None if config is None else text_of(CONFIG, config))

    def in_users_words(self, error: BaseException) -> BaseException:
        """Returns a function's own exception, or else makes the error name the user's keywords and no temporary file."""
        if (failure := self.functions.take_failure()) is not None:
            return failure
        if type(error) not in (ValueError, TypeError):
            return error
        message = str(error)
        if self._folder is not None:
            message = re.sub(f' "{re.escape(self._folder.name)}[^"]*"', label_of_file, message)
        message = re.sub(r"`(\w+)`", lambda found: f"`{self._keywords.get(found[1], found[1])}`", message)
        return error if message == str(error) else type(error)(message)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Raises the errors of the block in the user's words."""
        try:
            yield
        except (TypeError, ValueError, RuntimeError) as error:
            own = self.in_users_words(error)
            raise own from own.__cause__

    def close(self) -> None:
        log_warnings()
        if self._folder is not None:
            self._folder.cleanup()


@contextmanager
def settings_of(task: str, keywords: Mapping[str, object]) -> Iterator[Given]:
    """The settings for something that reads its files at once."""
    given = Given(task, keywords)
    try:
        with given.reporting():
            yield given
    finally:
        given.close()
