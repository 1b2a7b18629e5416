"""Checking that what was written is what the balance says."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...core.errors import EmisGridError
from ...core.progress import Progress, silent
from ...core.quantities.balance import Balance, summed_balance
from ...core.quantities.steps import seconds, span
from ..inventory import Inventory
from ..sums import Addend


def check_balance(balance: Balance, written: float) -> None:
    """Refuse a result whose cells do not add up, as when numbers overflow or an input changes."""
    if not (balance.error <= 1e-10 and abs(written - balance.gridded) <= 1e-10 * balance.size):
        raise EmisGridError(
            f"The mass does not balance ({balance}; the cells hold {written:.12g}), so nothing was "
            "written. Check the inputs for extreme values, and that none changed during the run."
        )


def check_written(inventory: Inventory, written: np.ndarray, progress: Progress = silent) -> None:
    """Check each field's sum against the balances. Slices must add up to their field."""
    groups: dict[tuple[int | None, str, str, tuple[Addend, ...]], list[int]] = {}
    for index, field in enumerate(inventory.fields):
        label = field.band
        groups.setdefault((label.year, label.substance, label.source, field.terms), []).append(
            index
        )
    sums: dict[tuple[int, int], Balance] = {}
    for done, ((year, _, _, terms), indices) in enumerate(groups.items()):
        progress(done / len(groups))
        for source, band, _ in terms:
            if (source, band) not in sums:
                sums[source, band] = inventory.sources[source].balance(band).in_sum()
        bands = [inventory.fields[index].band for index in indices]
        parts = [(sums[source, band], factor) for source, band, factor in terms]
        balance = summed_balance(bands[0].name, bands[0].unit, parts)
        own = inventory.sources[terms[0].source].bands[terms[0].band]
        length, spans = seconds(span(replace(own, year=year))), [span(band) for band in bands]
        if sum(map(seconds, set(spans))) < length and np.isfinite(written[indices]).all():
            # Part of the year was left out on purpose, so its mass is not known.
            check_balance(balance, balance.gridded)
            continue
        masses = written[indices] * [seconds(period) / length for period in spans]
        check_balance(balance, float(masses.sum()))
