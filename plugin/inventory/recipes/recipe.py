"""Reading a recipe from a file or from dicts, and checking it against the schema."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ...core.errors import EmisGridError, suggestion
from ...formats.libraries import require
from ...formats.provenance import files_of
from . import sections as read
from .saving import VERSION, recipe_text
from .schema import RECIPE, check_version
from .sections import Place, Section


@dataclass(frozen=True)
class Recipe:
    """A recipe whose keys, values and paths have been checked."""

    keys: Section
    text: str
    folder: Path
    path: Path | None = None

    @property
    def files(self) -> list[Path]:
        """The recipe and all inputs that it names: what no output may replace."""

        def paths(value: Any) -> list[Path]:
            if isinstance(value, (Section, tuple)):
                items = value.values() if isinstance(value, Section) else value
                return [path for item in items for path in paths(item)]
            return files_of(value) if isinstance(value, Path) else []

        inputs = (value for key, value in self.keys.items() if key != "output")
        return paths((self.path, self.keys["output"]["species"], *inputs))


def read_recipe(recipe: str | os.PathLike[str] | Mapping[str, Any]) -> Recipe:
    """From a file, or from nested dicts whose paths are relative to the working folder."""
    if isinstance(recipe, Mapping):
        path, folder, text, given = None, Path.cwd(), "", {"version": VERSION, **recipe}
    else:
        path = Path(recipe).absolute()
        folder, (text, given) = path.parent, _toml(path)
    if "version" in given:  # a later version's keys are no mistakes
        check_version(given["version"], Place(folder, "version"))
    keys = read.table(RECIPE)({"grid": {}, "output": {}, **given}, Place(folder))
    grid = given.get("grid")
    whole = [name for name in ("name", "file") if keys["grid"][name]]
    if whole and isinstance(grid, Mapping):
        for name in ("cell_size", "crs", "extent", *whole[1:]):
            if grid.get(name) is not None:
                raise Place(folder, f"grid.{name}").error(
                    f"`{whole[0]}` gives the whole grid. Keep one of the two."
                )
    return Recipe(keys, text or recipe_text(given, folder), folder, path)


def _toml(path: Path) -> tuple[str, dict[str, Any]]:
    toml = require("tomllib" if sys.version_info >= (3, 11) else "tomli", "read recipes")
    try:
        text = path.read_text(encoding="utf-8-sig")
        return text, toml.loads(text)
    except OSError as error:
        others = [other.name for other in path.parent.glob("*.toml")]
        raise EmisGridError(
            f"The recipe '{path}' cannot be read: {error.strerror}. "
            + (suggestion(path.name, others) or "Check its path.")
        ) from None
    except UnicodeDecodeError:
        raise EmisGridError(f"The recipe '{path}' is not UTF-8 text. Save it as such.") from None
    except (toml.TOMLDecodeError, RecursionError) as error:
        raise EmisGridError(
            f"The recipe '{path}' is not valid TOML: {error}. Text needs quotation marks, and "
            "paths are written with /."
        ) from None
