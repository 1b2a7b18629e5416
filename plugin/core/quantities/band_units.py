"""Units that say which substance a band's mass is of."""

from __future__ import annotations

from ..errors import EmisGridError
from .bands import Band
from .substances import moles_per_mole
from .units import parse_unit


def whole_molecule(band: Band) -> str:
    """What a mass is of when a format wants the molecule, as CO2 for carbon and NO2 for NOx."""
    own = parse_unit(band.unit).substance
    return band.substance if not own or moles_per_mole(own, band.substance) else own


def mass_unit(amount: str, substance: str, per: str) -> str:
    """Such as `kg CO2/s`. A name that no unit can hold is left out."""
    try:
        return parse_unit(f"{amount} {substance}".strip() + per).text
    except EmisGridError:
        return amount + per


def explicit_unit(band: Band) -> str:
    """A unit that says what its mass is of, so that carbon is never added to CO2."""
    unit = parse_unit(band.unit)
    if unit.substance or not band.substance:
        return band.unit
    amount, _, per = unit.spelled().partition("/")
    return mass_unit(amount, band.substance, f"/{per}")
