"""Files for HEMCO, the emission component of GEOS-Chem, and their lines for `HEMCO_Config.rc`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Callable

import numpy as np

from ...core.fields.spheres import HEMCO_RADIUS, sphere_areas
from ...core.geometry.grid import Grid
from ...core.quantities.bands import Band
from ...core.quantities.steps import Period, seconds, span
from ..netcdf.cf import history
from .model_file import new_netcdf, store_flux, storing

UNIT = "kg/m2/s"
_CHUNK = 1_000_000  # cells


@contextmanager
def hemco_writer(
    path: Path, grid: Grid, bands: Sequence[Band], record: Mapping[str, str]
) -> Iterator[Callable[[int, int, np.ndarray], float]]:
    """Bands are in kg/s, and those with one name are the time steps of one variable.

    The function takes a band's number, a top row and amounts, and gives the amount stored.
    """
    steps = {step: i for i, step in enumerate(sorted({span(band) for band in bands}))}
    areas = sphere_areas(grid, HEMCO_RADIUS)
    with new_netcdf(path, "NETCDF4_CLASSIC") as dataset:
        with storing(path):
            dataset.setncatts(
                {
                    "title": "Emissions for HEMCO",
                    "Conventions": "COARDS",
                    "history": history(),
                    **record,
                }
            )
            _axes(dataset, grid, list(steps))
            for band in _variables(bands):
                _variable(dataset, grid, band)

        def write(number: int, top: int, amounts: np.ndarray) -> float:
            band, size = bands[number], areas(range(top, top + len(amounts)), range(grid.nx))
            return store_flux(path, dataset[band.name], (steps[span(band)],), top, amounts, size)

        yield write


def _variables(bands: Sequence[Band]) -> list[Band]:
    return list({band.name: band for band in bands}.values())


def _axes(dataset: Any, grid: Grid, steps: Sequence[Period]) -> None:
    origin = steps[0][0]
    hours = [seconds((origin, start)) / 3600 for start, _ in steps]
    # HEMCO finds the edges from the centres, so a half polar row has the centre of its half.
    lat = grid.centres(np.arange(grid.ny)[::-1] * grid.nx)[1]
    for name, label, unit, axis, values in (
        ("time", "Time", f"hours since {origin.isoformat(' ', 'seconds')}", "T", hours),
        ("lat", "Latitude", "degrees_north", "Y", lat),
        ("lon", "Longitude", "degrees_east", "X", grid.x(np.arange(grid.nx) + 0.5)),
    ):
        dataset.createDimension(name, None if name == "time" else len(values))
        variable = dataset.createVariable(name, "f8", (name,))
        variable.setncatts({"long_name": label, "units": unit, "axis": axis})
        variable[:] = np.round(values, 12)
    dataset["time"].calendar = "standard"
    if len(steps) == 1:  # the file may have no bounds, so nothing else shows its length
        dataset["time"].step_hours = seconds(steps[0]) / 3600


def _variable(dataset: Any, grid: Grid, band: Band) -> None:
    chunk = (1, min(max(_CHUNK // grid.nx, 1), grid.ny), grid.nx)
    variable = dataset.createVariable(
        band.name, "f4", ("time", "lat", "lon"), zlib=True, complevel=1, chunksizes=chunk
    )
    variable.set_var_chunk_cache(size=4 * chunk[1] * chunk[2])
    label = f"Emission of {band.substance}" + (f" from {band.source}" if band.source else "")
    labels: dict[str, Any] = {"long_name": label, "units": UNIT, "substance": band.substance}
    if band.source:
        labels["sector"] = band.source
    if band.layer:
        labels["layer_bottom"], labels["layer_top"] = band.layer
    variable.setncatts(labels)


def config_lines(file: str, bands: Sequence[Band]) -> list[str]:
    """The entries for the section BASE EMISSIONS, under their heading."""
    starts = {span(band)[0] for band in bands}
    years = sorted({start.year for start in starts})
    time = [f"{years[0]}-{years[-1]}" if len(years) > 1 else str(years[0])]
    for part, whole in (("month", "1-12"), ("day", "1-31"), ("hour", "0-23")):
        found = {getattr(start, part) for start in starts}
        time.append(whole if len(found) > 1 else str(min(found)))
    if any(start.minute for start in starts):
        time = ["*"]  # read again at each of the model's steps
    lines = [
        "# ExtNr Name sourceFile sourceVar sourceTime C/R/E SrcDim SrcUnit Species ScalIDs Cat Hier"
    ]
    for band in _variables(bands):
        where = "xy"
        if band.layer:
            bottom, top = band.layer
            where = f"xyL={f'{bottom:.10g}m' if bottom > 0 else 1}:{top:.10g}m"
        entry = (f"EMISGRID_{band.name}", file, band.name, "/".join(time), "C", where, UNIT)
        lines.append(f"0 {' '.join(entry)} {band.substance} - 1 1")
    return lines
