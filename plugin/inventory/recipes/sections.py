"""The machinery that checks a recipe against its schema. The keys themselves are in `schema`."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Callable

from ...core.errors import Cancelled, EmisGridError, suggestion
from ...totals.table import cell_text


class RecipeError(EmisGridError):
    """One or more mistakes, a line each, that already name their keys."""


@dataclass(frozen=True)
class Place:
    """Where a value stands in a recipe, such as `sources[2].totals`."""

    folder: Path
    path: str = ""

    def __truediv__(self, key: str) -> Place:
        return Place(self.folder, f"{self.path}.{key}" if self.path else key)

    def error(self, text: str) -> RecipeError:
        return RecipeError(f"{self.path}: {text}" if self.path else text)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Say that an error from the general code is about this place."""
        try:
            yield
        except (RecipeError, Cancelled):
            raise
        except EmisGridError as error:
            raise self.error(in_recipe_words(str(error))) from None


_PARAMETERS = {"TOTALS_KEY": "key", "OUTPUT_UNIT": "output.unit", "POINTS_EXCESS": "excess"}
_PARAMETERS |= {"GRID_NAME": "name", "GRID_FILE": "file", "PROXY_FIELD": "field"}
_PARAMETERS |= {"POINTS_VALUE": "value", "POINTS_KEY": "key", "POINTS_SHARE": "share"}
_PARAMETERS |= {
    name.upper(): name
    for name in "year values unit sheet encoding decimal aliases key cell_size extent".split()  # noqa: SIM905
}
_PARAMETERS |= {n.upper(): n for n in ("preset", "total_cv", "factor_cv", "spatial_cv", "errors")}
_PARAMETERS |= {n.upper(): n for n in ("profile", "step", "start", "end", "layers", "terrain")}
_PARAMETER = re.compile(rf"(?<!\w)'[^']*'|\b({'|'.join(_PARAMETERS)})\b(?![.-]\w)")


def in_recipe_words(text: str) -> str:
    """A message with the recipe's keys in place of the algorithms' parameters."""
    text = _PARAMETER.sub(lambda m: f"`{_PARAMETERS[m[1]]}`" if m[1] else m[0], text)
    return text.replace("Assign one (Layer Properties, Source)", "Give one in `crs`")


Reader = Callable[[Any, Place], Any]
"""Checks a value, and gives it in a form that can be hashed."""


@dataclass(frozen=True)
class Key:
    read: Reader
    default: Any = None
    required: bool = False


class Section(Mapping[str, Any]):
    """A checked table of a recipe, with defaults. Equal ones are one input, wherever they stand."""

    def __init__(self, values: Mapping[str, Any], place: Place) -> None:
        self._values, self.place = dict(values), place

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))


def _all(steps: Sequence[tuple[Reader, Any, Place]], mistakes: list[str]) -> list[Any]:
    """Read on after a mistake, so that one run reports them all."""
    found = []
    for read, value, place in steps:
        try:
            found.append(read(value, place))
        except RecipeError as error:
            mistakes.append(str(error))
    if mistakes:
        raise RecipeError("\n".join(mistakes))
    return found


def wrong(value: Any, place: Place, wanted: str) -> RecipeError:
    shown = "a table" if isinstance(value, Mapping) else f"{value!r:.60}"
    return place.error(f"this must be {wanted}, not {shown}.")


def table(keys: Mapping[str, Key]) -> Reader:
    """If it has the key `file`, a path alone stands for `{ file = path }`."""

    def read(value: Any, place: Place) -> Section:
        if isinstance(value, (str, Path)) and "file" in keys:
            value = {"file": value}
        if not isinstance(value, Mapping):
            raise wrong(value, place, "a table of keys")
        given = {name: item for name, item in value.items() if item is not None}
        hints = {name: suggestion(str(name), keys) for name in given if name not in keys}
        mistakes = [(place / name).error(f"there is no such key. {h}") for name, h in hints.items()]
        mistakes += [
            (place / name).error("this key is missing. Add it.")
            for name, key in keys.items()
            if key.required
            and name not in given
            and f"Did you mean '{name}'?" not in hints.values()
        ]
        known = [name for name in given if name in keys]
        steps = [(keys[name].read, given[name], place / name) for name in known]
        found = dict(zip(known, _all(steps, list(map(str, mistakes)))))
        return Section({name: found.get(name, key.default) for name, key in keys.items()}, place)

    return read


def several(item: Reader) -> Reader:
    """A list, or one value in place of it."""

    def read(value: Any, place: Place) -> tuple[Any, ...]:
        if not isinstance(value, (list, tuple, range)):
            return (item(value, place),)
        if not value:
            raise place.error("this list is empty. Fill it or leave it out.")
        places = (Place(place.folder, f"{place.path}[{i + 1}]") for i in range(len(value)))
        return tuple(_all([(item, *pair) for pair in zip(value, places)], []))

    return read


def named(item: Reader) -> Reader:
    """A table whose keys are the user's own."""

    def read(value: Any, place: Place) -> Section:
        if not isinstance(value, Mapping) or not value:
            raise wrong(value, place, "a table with entries, such as { name = ... }")
        steps = [(item, own, place / str(name)) for name, own in value.items()]
        return Section(dict(zip(map(str, value), _all(steps, []))), place)

    return read


def text(value: Any, place: Place) -> str:
    if not isinstance(value, str):
        raise wrong(value, place, "text in quotation marks")
    return value.strip()


def label(value: Any, place: Place) -> str:
    """Text, or a number that stands for it."""
    return cell_text(value) if type(value) in (int, float) else text(value, place)


def switch(value: Any, place: Place) -> bool:
    if not isinstance(value, bool):
        raise wrong(value, place, "true or false")
    return value


def number(low: float = -math.inf, high: float = math.inf, *, whole: bool = False) -> Reader:
    def read(value: Any, place: Place) -> float:
        span = f" from {low:g}" * (low > -math.inf) + f" to {high:g}" * (high < math.inf)
        fits = isinstance(value, int if whole else (int, float)) and not isinstance(value, bool)
        if not (fits and low <= value <= high and abs(value) < 1e300):
            raise wrong(value, place, ("a whole number" if whole else "a number") + span)
        return value if whole else float(value)

    return read


def choice(*choices: str) -> Reader:
    def read(value: Any, place: Place) -> str:
        for own in choices:
            if text(value, place).casefold() == own.casefold():
                return own
        raise place.error(f"this cannot be '{value}'. {suggestion(value, choices)}")

    return read


def parsed(parse: Callable[[str], object]) -> Reader:
    """Text that `parse` accepts."""

    def read(value: Any, place: Place) -> str:
        with place.blamed():
            parse(text(value, place))
        return text(value, place)

    return read


def new_file(value: Any, place: Place) -> Path:
    name = str(value) if isinstance(value, Path) else text(value, place)
    if not name or "\0" in name:
        raise wrong(value, place, "the name of a file")
    return place.folder / name


def file(value: Any, place: Place) -> Path:
    path = new_file(value, place)
    try:
        if path.exists():
            return path.resolve()
        others = [other.name for other in path.parent.iterdir()]
    except OSError:
        others = []
    hint = suggestion(path.name, others)
    hint = hint if hint.startswith("Did") else "Paths are relative to the recipe."
    raise place.error(f"'{path}' does not exist. {hint}")
