"""An export from start to end, with the mass before and after."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ...core.errors import EmisGridError
from ...core.fields.field import Field, summed
from ...core.fields.regrid import MassBalance, Regridder, check_finite
from ...core.notes import Note
from ...core.progress import Progress, silent, stage
from ...core.quantities.balance import amount
from ...core.quantities.bands import Band
from ...formats.provenance import version
from .netcdf import Cf, Hemco
from .target import Request, Target
from .text import Giss, IslscpAsc, IslscpCsv, Ndp058
from .wrf import WrfChem

_LINES_LOGGED = 20
TARGETS: dict[str, type[Target]] = {
    "cf": Cf,
    "hemco": Hemco,
    "wrfchem": WrfChem,
    "islscp-csv": IslscpCsv,
    "islscp-asc": IslscpAsc,
    "giss": Giss,
    "ndp058": Ndp058,
}


@dataclass
class Account:
    """One species and year, in the unit of the input. Over time, it is the mean rate."""

    band: Band
    total: float = 0.0
    outside: float = 0.0
    stored: float = 0.0
    """What a reader of the file finds, by the format's own areas."""

    def note(self) -> Note:
        band, lost = self.band, self.total - self.outside - self.stored
        text = f"{band.name} {band.year or ''}".strip()
        text += (
            f": {amount(self.total, 9)} {band.unit} before, {amount(self.stored, 9)} in the file"
        )
        if self.outside:
            text += f", {amount(self.outside)} outside its grid"
        if abs(lost) > 1e-12 * abs(self.total):
            text += f", {amount(abs(lost), 3)} {'lost' if lost > 0 else 'gained'} by rounding"
        return Note(text + ".", bool(self.outside) or abs(lost) > 1e-3 * abs(self.total))


class Export:
    """Making one checks all that can be checked without reading a value."""

    def __init__(self, fields: Sequence[Field], request: Request) -> None:
        if request.species is not None and request.format not in ("hemco", "wrfchem"):
            raise EmisGridError(
                f"Only hemco and wrfchem have species, not {request.format}. Leave SPECIES empty."
            )
        self._source = fields[0].grid
        self.target = TARGETS[request.format](fields, request)
        self.accounts: list[Account] = []

    def write(self, record: Mapping[str, str], progress: Progress = silent) -> None:
        """One map at a time is in memory, or one block of it."""
        target, accounts = self.target, dict[Band, Account]()
        regridder = Regridder(self._source, target.grid, progress=stage(progress, 0, 0.1))
        kept: list[np.ndarray] = []
        made_of, mass, stored = None, MassBalance(0, 0, 0), 0.0

        def keep(number: int, rows: range, amounts: np.ndarray) -> None:
            nonlocal stored
            check_finite(float(amounts.sum()), target.outputs[number].band)
            stored += store(number, rows.start, amounts)
            kept[:] = [amounts] if len(regridder.blocks) == 1 else []

        with target.open({"emisgrid_version": version(), **record}) as store:
            for number, output in enumerate(target.outputs):
                step = stage(
                    progress, *(0.1 + 0.9 * n / len(target.outputs) for n in (number, number + 1))
                )
                step(0)
                terms, stored = [(id(field), factor) for field, factor in output.terms], 0.0
                if kept and terms == made_of:  # as a month's days are
                    keep(number, regridder.blocks[0], kept[0])
                else:
                    read = summed(output.band, self._source, output.terms).read
                    mass, made_of = regridder.stream(read, partial(keep, number), step), terms
                if output.account:
                    account = accounts.setdefault(output.account, Account(output.account))
                    account.total += mass.total * output.weight
                    account.outside += mass.outside * output.weight
                    account.stored += stored * output.weight
        self.accounts = list(accounts.values())
        target.notes += regridder.notes

    def first(self) -> MassBalance:
        """The mass of the first substance in its first year, over all its species."""
        first = self.accounts[0].band
        own = [
            a
            for a in self.accounts
            if (a.band.substance, a.band.year) == (first.substance, first.year)
        ]
        return MassBalance(
            *(sum(getattr(a, name) for a in own) for name in ("total", "stored", "outside"))
        )

    def notes(self) -> list[Note]:
        target, notes = self.target, list(dict.fromkeys(self.target.notes))
        if replace(target.grid, crs="") != replace(self._source, crs=""):
            notes.append(Note(f"The fields are moved to {target.grid}.", warning=False))
        if target.names != [target.request.path.name]:
            notes.append(Note(f"The files are {', '.join(target.names)}.", warning=False))
        if target.settings:
            lines = target.settings.splitlines()
            lines[_LINES_LOGGED:] = ["... and more, in the file."] * (len(lines) > _LINES_LOGGED)
            notes.append(Note("\n".join(["Settings for the model:", *lines]), warning=False))
        return notes + [account.note() for account in self.accounts]
