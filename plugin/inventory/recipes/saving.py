"""Writing a recipe as TOML. The standard library only reads it."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Iterator, Mapping
from datetime import date
from pathlib import Path
from typing import Any

from ...core.errors import EmisGridError
from ...formats.staging import Staging, write_text

VERSION = 1
"""Of the recipe format. It rises only when an old recipe would be read differently."""

_ESCAPES = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t"}


def write_recipe(path: str | os.PathLike[str], recipe: Mapping[str, Any]) -> None:
    """Save a recipe that is given as nested dicts and lists.

    Absolute paths (each `Path`, and the text of `file` and `features`) become relative to it.
    Keys whose value is None or empty are left out, and `version` is added.
    """
    path = Path(path)
    text = recipe_text(recipe, path.resolve().parent)
    with Staging() as staging:
        staged = staging.reserve(path)
        write_text(staged, text)


def recipe_text(recipe: Mapping[str, Any], folder: Path) -> str:
    """The text of a recipe that lies in `folder`."""
    return "\n".join(_lines(_plain({"version": VERSION, **recipe}, folder), "")) + "\n"


def _plain(value: Any, folder: Path, key: str = "") -> Any:
    if isinstance(value, os.PathLike) or (
        key in ("file", "features") and value and isinstance(value, str)
    ):
        return relative(Path(value), folder)
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, Mapping):
        # The keys of a filter are the user's columns, and an empty text there is a value.
        if key in ("where", "except"):
            return {str(name): _plain(item, folder) for name, item in value.items()}
        items = ((str(name), _plain(item, folder, name)) for name, item in value.items())
        return {name: item for name, item in items if item not in (None, "", [], {})}
    if isinstance(value, (list, tuple, range)):
        return [_plain(item, folder) for item in value]
    return value


def relative(path: Path, folder: Path) -> str:
    """A path as a recipe in that folder spells it."""
    try:
        return Path(os.path.relpath(path, folder) if path.is_absolute() else path).as_posix()
    except ValueError:  # on another drive
        return path.as_posix()


def _lines(table: dict[str, Any], prefix: str) -> Iterator[str]:
    def is_section(value: Any) -> bool:
        items = value if isinstance(value, list) else [value]
        return all(isinstance(item, dict) for item in items) and prefix.count(".") < 2

    yield from (f"{_key(k)} = {_value(v)}" for k, v in table.items() if not is_section(v))
    for key, value in table.items():
        if is_section(value):
            name, several = prefix + _key(key), isinstance(value, list)
            for item in value if several else [value]:
                yield f"\n[[{name}]]" if several else f"\n[{name}]"
                yield from _lines(item, name + ".")


def _key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else _value(key)


def _value(value: Any) -> str:
    if isinstance(value, str):
        text = re.sub(r"[\ud800-\udfff]", "\ufffd", value)
        unsafe = r'["\\\x00-\x1f\x7f]'
        return '"' + re.sub(unsafe, lambda c: _ESCAPES.get(c[0], f"\\u{ord(c[0]):04X}"), text) + '"'
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, numbers.Real):
        return str(int(value)) if isinstance(value, numbers.Integral) else repr(float(value))
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(k)} = {_value(v)}" for k, v in value.items()) + " }"
    raise EmisGridError(f"A recipe cannot hold {value!r}. Use text, numbers, lists and dicts.")
