"""Writes the ISO 3166 tables in resources/countries from the PyPI package pycountry.

Run `pip install pycountry`, then `python tools/derive_country_tables.py`.
"""

from __future__ import annotations

import csv
import gettext
from collections.abc import Iterable
from pathlib import Path

import pycountry

FOLDER = Path(__file__).resolve().parents[1] / "resources" / "countries"
LANGUAGES = ("de", "es", "fr", "it", "nl", "pt", "ru", "zh_CN")


def write(name: str, rows: Iterable[Iterable[str]]) -> None:
    with (FOLDER / name).open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows(rows)


def main() -> None:
    languages = [gettext.translation("iso3166-1", pycountry.LOCALES_DIR, [x]) for x in LANGUAGES]
    countries = [["iso3", "iso2", "numeric", "name", "spellings", "translations"]]
    for country in sorted(pycountry.countries, key=lambda country: country.alpha_3):
        fields = dict(country)
        short = [fields[field] for field in ("common_name", "name") if field in fields]
        english = dict.fromkeys([*short, fields.get("official_name", short[0])])
        foreign = {language.gettext(name) for language in languages for name in short}
        codes = [country.alpha_3, country.alpha_2, country.numeric]
        others = ["|".join(list(english)[1:]), "|".join(sorted(foreign - set(english)))]
        countries.append([*codes, short[0], *others])
    write("iso3166-1.csv", countries)
    provinces = sorted([province.code, province.name] for province in pycountry.subdivisions)
    write("iso3166-2.csv", [["code", "name"], *provinces])


if __name__ == "__main__":
    main()
