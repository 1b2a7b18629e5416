"""The dock's set-up as a recipe, which runs without QGIS."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from ...plugin.algorithms.base import tr
from ...plugin.core.errors import EmisGridError
from ...plugin.formats.rasters.files import RasterSource
from ...plugin.inventory.recipes.saving import write_recipe
from ..model.document import Document
from ..model.inputs import Inputs
from .files import kept_layer, kept_points, kept_table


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
    proxy, grid = _proxy(inputs, folder), _grid(inputs)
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
    if points := inputs.vectors.get("points"):
        source["points"] = {
            "file": points.file
            if points.is_table_file and points.uri and not points.sheet
            else kept_points(folder, points),
            "value": setup.points_value,
            "share": setup.points_share or None,
        }
    if len(document.edits):
        weights = kept_table(folder, "weights", document.edits.table())
        source["weights"] = {"file": weights, "decimal": "point"}
    recipe = {
        "regions": {**_layer(inputs, "regions", "file", folder), "key": document.key},
        "grid": grid,
        "output": {"file": setup.output, "unit": setup.output_unit, "by_source": False},
        "sources": [source],
    }
    write_recipe(path, recipe)


def _fields_in_use(document: Document) -> list[str]:
    built = None if document.busy else document.built
    if built is None or built.main.allocation is None:
        raise EmisGridError(tr("There are no totals yet. Choose them under Set-up."))
    return [band.name for band in built.main.allocation.totals.bands]


def _layer(inputs: Inputs, role: str, key: str, folder: Path) -> dict[str, Any]:
    source = inputs.vectors[role]
    # A layer that is picked by its number or by its kind of geometry has no name to give.
    if source.uri and source.uri.count("|") == bool(source.part):
        return {key: source.file, "layer": source.part}
    return {key: kept_layer(folder, role, source)}


def _grid(inputs: Inputs) -> dict[str, Any]:
    setup = inputs.setup
    if setup.grid_name or setup.grid_file:
        return {"name": setup.grid_name, "file": setup.grid_file}
    return {"cell_size": setup.cell_size, "crs": setup.crs, "extent": setup.extent}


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


def _proxy(inputs: Inputs, folder: Path) -> dict[str, Any]:
    if "proxy" in inputs.vectors:
        return {**_layer(inputs, "proxy", "features", folder), "field": inputs.setup.proxy_field}
    if inputs.proxy is None:
        return {}
    source = inputs.proxy.source
    return {
        **_raster(source),
        "band": source.band if source.band > 1 else None,
        "kind": "density" if inputs.proxy.density else "",
        "on_land": inputs.proxy.on_land or None,
        "crs": source.crs,
        "nodata": [low for low, _ in source.missing],
    }


def _raster(source: RasterSource) -> dict[str, Any]:
    named = not Path(source.path).exists()
    ranged = any(low != high for low, high in source.missing)
    if ranged or (named and not source.path.upper().startswith("NETCDF:")):
        raise EmisGridError(
            tr(
                "A recipe cannot describe the raster '{}' as this project has it. Export the "
                "layer as a GeoTIFF, and choose that under Set-up."
            ).format(source.file.name)
        )
    return {"file": source.file, "variable": source.path.rpartition(":")[2] if named else ""}
