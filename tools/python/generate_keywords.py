#!/usr/bin/env python3
"""Prints `package/linewave/_keywords.py`, from which type checkers learn the keywords. Run it when a setting changes.

It reads the table of settings from the extension module, so the package must be built and importable.
"""

from collections import defaultdict

from linewave._table import Setting, table_of

# Each class, with its task and the settings that its functions take as arguments of their own.
CLASSES = {
    "Sweep": ("sweep", ()),
    "Measure": ("measure", ()),
    "Figure": ("figure", ("name",)),
    "Plot": ("plot", ("paths",)),
    "Loopback": ("loopback", ()),
    "Link": ("link", ()),
    "Replay": ("replay", ("paths",)),
    "Live": ("live", ()),
    "Scheme": ("schemes", ()),
}
TYPES_BY_NAME = {
    "detector": "Detectors",
    "precoder": "Precoder",
    "channel": "Channel",
    "codebook": "Codebooks",
    "vary": "Grid",
    "tag": "Tags",
}
TYPES_BY_KIND = {"switch": "bool", "path": "Path", "numbers": "Numbers", "number": "Number", "text": "str"}
HEAD = """\
\"\"\"The keywords of each task. `tools/python/generate_keywords.py` writes this file from the table of settings.\"\"\"

from typing import TypedDict

from ._types import Channel, Codebooks, Detectors, Grid, Number, Numbers, Path, Paths, Precoder, Tags, Texts"""


def type_of(setting: Setting) -> str:
    if setting.name in TYPES_BY_NAME:
        return TYPES_BY_NAME[setting.name]
    if setting.is_list:
        return "Paths" if setting.kind == "path" else "Texts"
    if "off" in setting.choices:
        return "str | bool"
    if setting.name.endswith("_limits"):
        return "Numbers"
    return TYPES_BY_KIND[setting.kind]


def source() -> str:
    takers = defaultdict(list)
    for name, (task, left_out) in CLASSES.items():
        for key, setting in table_of(task).items():
            if key not in left_out:
                takers[f"    {key}: {type_of(setting)} | None"].append(name)
    # The keywords that the same tasks take form one base class, so that each is written once.
    groups = defaultdict(list)
    for line, names in takers.items():
        groups[tuple(names)].append(line)
    parts = [HEAD]
    for number, lines in enumerate(groups.values()):
        parts.append("\n".join([f"class _Group{number}(TypedDict, total=False):", *lines]))
    for name in CLASSES:
        bases = "".join(f"    _Group{number},\n" for number, names in enumerate(groups) if name in names)
        parts.append(f"class {name}Keywords(\n{bases}):\n    pass")
    return "\n\n\n".join(parts) + "\n"


if __name__ == "__main__":
    print(source(), end="")
