"""The dock's set-up as a recipe, which runs without QGIS."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ...plugin.algorithms.base import tr
from ...plugin.core.errors import EmisGridError
from ...plugin.inventory.job import RasterChoice
from ...plugin.inventory.recipe_writer import write_recipe
from ..model.document import Document
from ..model.inputs import Inputs, Snapshot
from .files import kept_regions, kept_table


def save_recipe(document: Document, path: Path) -> None:
    """The weights, and layers that are not plain files, go into a folder beside the recipe."""
    setup, folder = document.setup, path.with_name(f"{path.stem}_inputs")
    if setup.matrix:
        raise EmisGridError(
            tr(
                "A recipe computes its matrix from regions, so it cannot hold an opened one. Use "
                "Copy as Command, or clear 'Open' under Set-up."
            )
        )
    inputs = Inputs.of(setup)
    proxy = inputs.proxy and _proxy(inputs.proxy)
    grid = {"cell_size": setup.cell_size, "crs": setup.crs, "extent": setup.extent}
    totals = {
        **_table(inputs, "totals", folder),
        "key": setup.totals_key if setup.totals else "",
        "values": setup.values,
        "year": setup.year or None,
        "unit": setup.unit,
        "aliases": _table(inputs, "aliases", folder),
    }
    if not (setup.totals or setup.values):  # a recipe must say that fields hold the totals
        totals["values"] = _fields_in_use(document)
    source = {"name": "emissions", "totals": totals, "proxy": proxy}
    if len(document.edits):
        weights = kept_table(folder, "weights", document.edits.table())
        source["weights"] = {"file": weights, "decimal": "point"}
    recipe = {
        "regions": {**_regions(inputs.vectors["regions"], folder), "key": document.key},
        "grid": {"name": setup.grid_name} if setup.grid_name else grid,
        "output": {"file": setup.output, "unit": setup.output_unit, "by_source": False},
        "sources": [source],
    }
    write_recipe(path, recipe)


def _fields_in_use(document: Document) -> list[str]:
    built = None if document.busy else document.built
    if built is None or built.main.allocation is None:
        raise EmisGridError(tr("There are no totals yet. Choose them under Set-up."))
    return [band.name for band in built.main.allocation.totals.bands]


def _regions(source: Snapshot, folder: Path) -> dict[str, Any]:
    # A layer that is picked by its number or by its kind of geometry has no name to give.
    if source.uri and source.uri.count("|") == bool(source.part):
        return {"file": source.file, "layer": source.part}
    return {"file": kept_regions(folder, source)}


def _table(inputs: Inputs, role: str, folder: Path) -> dict[str, Any]:
    source, options = inputs.vectors.get(role), inputs.options(role)
    if source is None:
        return {}
    if not source.is_table_file:
        return {"file": kept_table(folder, role, source.table(options))}
    return {
        "file": source.file,
        "sheet": options.sheet or source.sheet,
        "encoding": options.encoding,
        "decimal": options.decimal,
    }


def _proxy(proxy: RasterChoice) -> dict[str, Any]:
    source = proxy.source
    named = source.path != str(source.file) and not Path(source.path).exists()
    if (
        any(low != high for low, high in source.missing)
        or not source.file.exists()
        or (named and not source.path.upper().startswith("NETCDF:"))
    ):
        raise EmisGridError(
            tr(
                "A recipe cannot describe the proxy '{}': it is no plain file, or has a range of "
                "nodata values. Export the layer as a GeoTIFF, and choose that."
            ).format(source.file.name)
        )
    return {
        "file": source.file,
        "variable": source.path.rpartition(":")[2] if named else "",
        "band": source.band if source.band > 1 else None,
        "kind": "density" if proxy.density else "",
        "on_land": proxy.on_land or None,
        "crs": source.crs,
        "nodata": [low for low, _ in source.missing],
    }
