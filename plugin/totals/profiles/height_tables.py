"""The table of height profiles: `[source], [south], [north], bottom, top, share`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...core.errors import EmisGridError
from ...core.fields.height_profiles import ABOVE, AT_GROUND, HeightProfile, Release
from ...core.geometry.latitudes import latitude_label
from ...core.notes import Note
from ..checks import optional_numbers, optional_texts, refuse, require_columns
from ..table import Table
from .profile_rows import Labels, read_latitudes, read_shares

_COLUMNS = ("source", "south", "north", "bottom", "top", "share", "above", "scale_height")


class HeightTable:
    """Checked when it is made."""

    def __init__(self, table: Table) -> None:
        require_columns(table, ("bottom", "top"), "a height profile", _COLUMNS)
        self._table, self.name, self.labels = table, table.name, Labels(table)
        self._south, self._north = read_latitudes(table)
        bottom, top = table.numbers("bottom"), table.numbers("top")
        refuse(table, np.isnan(bottom + top), "give both bottom and top, in metres.")
        refuse(table, bottom > top, "the bottom is above the top. Swap them.")
        refuse(table, bottom < 0, "the bottom is negative. Heights start at 0.")
        above = [text.casefold() or ABOVE[0] for text in optional_texts(table, "above")]
        refuse(table, ~np.isin(above, ABOVE), "'above' must be ground, sea or empty.")
        thinning = optional_numbers(table, "scale_height", np.inf)
        refuse(table, thinning <= 0, "the scale_height must be above 0, or empty.")
        columns = bottom, top, read_shares(table), np.array(above) == "sea", thinning
        self._releases = [Release(*row) for row in zip(*(own.tolist() for own in columns))]
        self._profiles: dict[tuple[str, int | None], HeightProfile] = {}
        self.notes: list[Note] = []

    def lists(self, source: str) -> bool:
        """Whether any row applies to a source."""
        return bool(np.isin(self.labels.source, (source.casefold(), "")).any())

    def _of(self, sources: Sequence[str]) -> list[Release]:
        own = np.isin(self.labels.source, ["", *(source.casefold() for source in sources)])
        return [self._releases[row] for row in np.flatnonzero(own)]

    def edges(self, sources: Sequence[str]) -> tuple[float, ...]:
        """All the heights that the table names for these sources."""
        return tuple(sorted({0.0, *(height for own in self._of(sources) for height in own[:2])}))

    def has_base(self, sources: Sequence[str], sea: bool) -> bool:
        """Whether any of their heights counts from sea level, or else from the ground."""
        return any(release.above_sea == sea for release in self._of(sources))

    def profile(self, source: str, year: int | None) -> HeightProfile:
        """Years that have the same rows get the same object."""
        key = source, year if year in self.labels.year else None
        if key not in self._profiles:
            self._profiles[key] = self._profile(source, year)
        return self._profiles[key]

    def _profile(self, source: str, year: int | None) -> HeightProfile:
        """In each belt, the source's own rows if it has any there, else the general ones."""
        if not self.lists(source):
            return HeightProfile(source, np.array([-90.0, 90.0]), [AT_GROUND])
        tiers = self.labels.rows(source, year), self.labels.rows("", year)
        rows = np.concatenate(tiers)
        if not len(rows):
            raise EmisGridError(
                f"{self.name} has no heights for '{source}' in {year or 'an unknown year'}. Add "
                "rows of that year, or empty the column year."
            )
        limits = np.unique([-90, 90, *self._south[rows], *self._north[rows]])
        belts = []
        for south, north in zip(limits, limits[1:]):
            own, general = (t[(self._south[t] <= south) & (self._north[t] >= north)] for t in tiers)
            releases = [self._releases[row] for row in (own if len(own) else general)]
            whole = sum(release.share for release in releases)
            belts.append([r._replace(share=r.share / whole) for r in releases if r.share])
            if self._table.has("share") and whole and min(abs(whole - 1), abs(whole - 100)) > 1e-6:
                where = f" from {latitude_label(south, north)}" if len(limits) > 2 else ""
                text = f"{self.name}: the shares of '{source}'{where} sum to {whole:.6g}."
                self.notes.append(Note(text + " They were scaled to 1.", False))
        if not any(belts):
            raise EmisGridError(
                f"{self._table.where(int(rows[0]))}: the shares of '{source}' are all zero, so its "
                "emissions have nowhere to go. Raise one of them."
            )
        return HeightProfile(source, limits, belts)
