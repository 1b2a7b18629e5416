"""WRF-Chem's `wrfchemi` files of anthropogenic emissions."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Callable

import numpy as np

from ...core.quantities.bands import Band
from ...core.quantities.steps import span
from ...core.quantities.units import parse_unit
from .model_file import new_netcdf, store_flux, storing
from .wrf_domain import WrfDomain

GAS, AEROSOL = "mol/hr", "ug/s"
"""The amounts that the writer takes."""
_FLUXES = {"mol": ("mol km^-2 hr^-1", 1e6), "ug": ("ug/m3 m/s", 1.0)}  # and the m2 in their area
_REAL = np.int32(104)  # WRF's code for the type of a field
_TITLE = " OUTPUT FROM EMISGRID: ANTHROPOGENIC EMISSIONS FOR WRF-CHEM"


@contextmanager
def wrfchem_writer(
    path: Path, domain: WrfDomain, bands: Sequence[Band], record: Mapping[str, str]
) -> Iterator[Callable[[int, int, np.ndarray], float]]:
    """Bands with one name are the time steps and layers of one variable.

    The function takes a band's number, a top row and amounts, and gives the amount stored.
    """
    starts = {start: i for i, start in enumerate(sorted({span(band)[0] for band in bands}))}
    layers = {layer: i for i, layer in enumerate(sorted({band.layer or () for band in bands}))}
    grid, plane = domain.grid, ("south_north", "west_east")
    with new_netcdf(path, "NETCDF3_64BIT_OFFSET") as dataset:
        with storing(path):
            dataset.setncatts({name: _classic(v) for name, v in domain.attributes.items()})
            ours = {key: text for key, text in record.items() if key != "title"}
            dataset.setncatts({"TITLE": _TITLE, **ours})
            sizes = (None, 19, grid.nx, grid.ny, len(layers))
            for name, size in zip(("Time", "DateStrLen", *plane[::-1], "emissions_zdim"), sizes):
                dataset.createDimension(name, size)
            times = dataset.createVariable("Times", "S1", ("Time", "DateStrLen"))
            _variable(dataset, "XLAT", plane, "LATITUDE, SOUTH IS NEGATIVE", "degree_north")
            _variable(dataset, "XLONG", plane, "LONGITUDE, WEST IS NEGATIVE", "degree_east")
            for name, unit in {band.name: band.unit for band in bands}.items():
                flux = _FLUXES[parse_unit(unit).amount][0]
                _variable(dataset, name, ("Time", "emissions_zdim", *plane), "EMISSIONS", flux)
            stamps = [list(start.isoformat("_", "seconds")) for start in starts]
            times[:] = np.array(stamps, dtype="S1")
            dataset["XLAT"][:], dataset["XLONG"][:] = domain.lat[::-1], domain.lon[::-1]

        def write(number: int, top: int, amounts: np.ndarray) -> float:
            band = bands[number]
            areas = (
                domain.areas[top : top + len(amounts)] / _FLUXES[parse_unit(band.unit).amount][1]
            )
            at = starts[span(band)[0]], layers[band.layer or ()]
            return store_flux(path, dataset[band.name], at, top, amounts, areas)

        yield write


def _classic(value: Any) -> Any:
    """An attribute in the 32 bits that WRF asks for, whatever has rewritten the domain file."""
    if isinstance(value, (str, list)):
        return value if isinstance(value, str) else " ".join(value)
    array = np.asarray(value)
    return array.astype(np.float32 if array.dtype.kind == "f" else np.int32)


def _variable(dataset: Any, name: str, dimensions: Sequence[str], label: str, unit: str) -> None:
    flat = len(dimensions) == 2
    labels = {
        "FieldType": _REAL,
        "MemoryOrder": "XY " if flat else "XYZ",
        "description": label,
        "units": unit,
        "stagger": "" if flat else "Z",
        "coordinates": "XLONG XLAT",
    }
    dataset.createVariable(name, "f4", tuple(dimensions)).setncatts(labels)
