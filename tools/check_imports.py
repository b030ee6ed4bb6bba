#!/usr/bin/env python3
"""Checks that the library's modules import only from the layers below them, and that no folder has a cycle.

It looks for cycles in the library, and in the Rust, C++ and Python of `tools/`.
"""

import ast
import re
import sys
from collections import defaultdict
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

TOOLS = Path(__file__).resolve().parent
Module = tuple[str, ...]
# The modules that each module imports.
Graph = dict[Module, set[Module]]

# What each of the lower modules may use, beyond `error`, `support` and `dsp`. The others may use any, but not in a cycle.
MAY_USE = {
    "dsp": "",
    "fec": "",
    "files": "",
    "scheme": "files",
    "frame": "fec scheme",
    "csi": "fec frame scheme",
    "tx": "csi fec frame scheme",
    "rx": "csi fec frame scheme",
    "transfer": "csi files",
    "channel": "files",
    "radio": "channel files",
}


def module_of(path: Path, source: Path) -> Module:
    parts = path.relative_to(source).with_suffix("").parts
    return parts[:-1] if parts[-1] in ("mod", "lib") else parts


def paths_in(text: str) -> Iterator[list[str]]:
    """The paths that a file's code names, without those of its comments and tests."""
    code = re.sub(r"(?ms)^#\[cfg\(test\)\]\n(pub )?mod \w+ \{.*?^\}", "", re.sub(r"//.*", "", text))
    for start, names in re.findall(r"\b((?:crate|super)(?:::\w+)*)(?:::\{([^}]*)\})?", code):
        for name in re.findall(r"\w+", names) or [""]:
            yield [*start.split("::"), name]


def rust_graph(source: Path) -> Graph:
    # The tests' own helpers may use any layer.
    paths = [path for path in source.rglob("*.rs") if path.name not in ("main.rs", "testing.rs")]
    files = {module_of(path, source): path for path in paths}
    graph: Graph = defaultdict(set)
    for module, file in files.items():
        for path in paths_in(file.read_text(encoding="utf-8")):
            levels_up = path.count("super")
            target = (*module[:-levels_up], *path[levels_up:]) if levels_up else tuple(path[1:])
            while target not in files:
                target = target[:-1]
            # The import joins the two entries of the innermost folder that holds both.
            depth = next((at for at, (own, other) in enumerate(zip(module, target)) if own != other), None)
            if depth is not None:
                graph[module[: depth + 1]].add(target[: depth + 1])
    return graph


def include_graph(folder: Path) -> Graph:
    graph: Graph = {}
    for file in folder.glob("*.[ch]pp"):
        included = re.findall(r'(?m)^\s*#\s*include\s*"([^"]+)"', file.read_text(encoding="utf-8"))
        graph[(file.name,)] = {(name,) for name in included}
    return graph


def python_imports(text: str) -> Iterator[str]:
    """The names of the modules that a file imports, including those that it imports inside a function."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
        elif isinstance(node, (ast.Import, ast.ImportFrom)):
            yield from (alias.name for alias in node.names)


def python_graph(folder: Path) -> Graph:
    graph: Graph = {}
    for file in folder.glob("*.py"):
        graph[(file.stem,)] = {(name,) for name in python_imports(file.read_text(encoding="utf-8"))}
    return graph


def main() -> int:
    library = rust_graph(TOOLS.parent / "src")
    faults = [
        f"{top} may not use {used}"
        for top, allowed in MAY_USE.items()
        for (used,) in library[(top,)]
        if used not in ["error", "support", "dsp", *allowed.split()]
    ]
    graphs = {
        "src": library,
        "tools": python_graph(TOOLS),
        "tools/python/src": rust_graph(TOOLS / "python/src"),
        "tools/python/package/linewave": python_graph(TOOLS / "python/package/linewave"),
        "tools/virtual-radio": include_graph(TOOLS / "virtual-radio"),
    }
    for folder, graph in graphs.items():
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as cycle:
            faults.append(f"an import cycle in {folder}: " + " <- ".join("::".join(module) for module in cycle.args[1]))
    for fault in faults:
        print(fault, file=sys.stderr)
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
