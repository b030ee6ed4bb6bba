"""Puts every keyword of a task into a function's signature and help."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from . import _types
from ._table import Setting, table_of

Decorated = TypeVar("Decorated", bound=Callable[..., Any])

# A signature shows each type by its name, since some are long when they are written out.
SHORT_NAMES = {getattr(_types, name) | None: f"{name} | None" for name in _types.__annotations__}
# What Python adds to a flag.
MORE_HELP = {
    "detector": "Or a function (y, g, noise_variance) that returns labels [batch] or LLRs [batch, bit], or a mapping "
    "from names to several detectors.",
    "precoder": "With a codebook, a function (h, noise_variance) that returns p[batch, port, stream].",
    "channel": "Or a matrix [receive antenna, port], an ensemble [draw, receive antenna, port], a mapping with a "
    "trace's h, time_s and freq_hz, or a function (rng, count) that returns an ensemble.",
    "vary": 'In Python it is a mapping, such as {"tx": [2, 4]}.',
    "tag": 'In Python it is a mapping, such as {"room": "lab"}.',
}


def help_of(key: str, setting: Setting) -> str:
    if key != setting.name:
        return f"The same as `{setting.name}`."
    sentences = [
        setting.help,
        f"One of {', '.join(setting.choices)}." if setting.choices else "",
        "" if setting.default is None else f"The default is {setting.default}.",
        MORE_HELP.get(key, ""),
    ]
    return " ".join(filter(None, sentences))


def with_keywords(task: str, keywords: type) -> Callable[[Decorated], Decorated]:
    """Replaces `**settings` by the keys of a class from `_keywords.py`, where `help` and completion look for them."""

    def decorate(function: Decorated) -> Decorated:
        signature = inspect.signature(function)
        own = [parameter for parameter in signature.parameters.values() if parameter.kind != parameter.VAR_KEYWORD]
        types = {key: keywords.__annotations__[key] for key in table_of(task) if key in keywords.__annotations__}
        added = [
            inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=SHORT_NAMES.get(kind, kind))
            for key, kind in types.items()
        ]
        lines = [
            textwrap.fill(
                f"{key}: {help_of(key, table_of(task)[key])}", 116, initial_indent=" " * 4, subsequent_indent=" " * 8
            )
            for key in types
        ]
        function.__dict__["__signature__"] = signature.replace(parameters=own + added)
        function.__annotations__ = {
            key: kind for key, kind in function.__annotations__.items() if key != "settings"
        } | types
        function.__doc__ = inspect.cleandoc(function.__doc__ or "") + "\n\nKeyword Args:\n" + "\n".join(lines)
        return function

    return decorate
