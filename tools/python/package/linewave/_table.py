"""The library's table of settings, as each task sees it."""

import functools
import json
from dataclasses import dataclass, field

from . import _core

LIVE_TASKS = ("loopback", "link", "tx", "rx", "replay")


@dataclass(frozen=True)
class Setting:
    name: str
    kind: str
    is_list: bool = False
    choices: list[str] = field(default_factory=list)
    aliases: list[str] = field(default_factory=list)
    help: str = ""
    default: str | None = None


CONFIG = Setting("config", "path", help="A TOML file of settings, or a result saved as JSON. Keywords override it.")
CODEBOOK = Setting(
    "codebook",
    "array",
    help="The codewords of a scheme of your own, as an array [codeword, port, slot], or a mapping from labels to arrays.",
)


@functools.cache
def table_of(task: str) -> dict[str, Setting]:
    """The keywords of a task, with their aliases. The task `live` has those of all live runs."""
    if task == "live":
        return {key: setting for own in reversed(LIVE_TASKS) for key, setting in table_of(own).items()}
    settings = [Setting(**row) for row in json.loads(_core.describe(task)) if row["name"] != "json"]
    table = {key: setting for setting in settings for key in [setting.name, *setting.aliases]}
    return table | ({"codebook": CODEBOOK} if "scheme_file" in table else {}) | {"config": CONFIG}
