"""Matches the keys of a table to regions. A near miss is suggested, never applied."""

from __future__ import annotations

import difflib
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...core.errors import EmisGridError, listing
from ...core.geometry.regions import Features, region_keys
from ...core.notes import Note
from ..numbers import is_missing, is_number
from ..table import Table
from ..words import REGION, fold, year_in
from .countries import country_name, country_names
from .matcher import Matcher
from .region_names import RegionNames, loose

__all__ = ["Matching", "RegionNames", "choose_key", "country_name", "match_keys"]


@dataclass(frozen=True)
class Matching:
    """For each key, in the order given."""

    members: tuple[tuple[int, ...], ...]
    """The regions that share its total: none if unmatched, several for a group."""
    aggregate: np.ndarray
    """Whether it repeats other rows, as `World` does."""
    notes: tuple[Note, ...] = ()
    doubts: Mapping[str, str] = field(default_factory=dict)
    """Why a key that is known was left unmatched."""


def match_keys(keys: Sequence[str], regions: RegionNames, aliases: Table | None = None) -> Matching:
    """Match by the user's aliases, the regions' keys, the country, then the regions' other fields.

    `aliases` has the columns `alias` and `region`. Several rows for one alias make a group, and
    the region `aggregate` leaves the alias out.
    """
    distinct = list(dict.fromkeys(keys))
    given = _read_aliases(aliases, regions, distinct) if aliases is not None else {}
    matcher = Matcher([key for key in distinct if key not in given], regions)
    members = matcher.members | {key: found or () for key, found in given.items()}
    aggregates = matcher.aggregates | {key for key, found in given.items() if found is None}
    return Matching(
        tuple(members.get(key, ()) for key in keys),
        np.array([key in aggregates for key in keys], dtype=bool),
        tuple(matcher.notes()),
        matcher.doubts,
    )


def _read_aliases(
    table: Table, regions: RegionNames, keys: list[str]
) -> dict[str, tuple[int, ...] | None]:
    """The regions of each key that has an alias; None for an aggregate."""
    if not (table.has("alias") and table.has("region")):
        raise EmisGridError(
            f"{table.name} needs the columns 'alias' (a key of the totals) and 'region' (what it "
            f"stands for) to serve as ALIASES, but has {listing(table.columns)}."
        )
    wanted = set(map(loose, keys))
    rows = [
        (row, loose(alias), target.strip())
        for row, (alias, cell) in enumerate(zip(table.texts("alias"), table.texts("region")))
        if loose(alias) in wanted
        for target in ([cell] if cell in regions.by_key else re.split("[;|]", cell))
    ]
    targets = Matcher(list(dict.fromkeys(target for _, _, target in rows)), regions).members
    groups: dict[str, set[int]] = defaultdict(set)
    for row, alias, target in rows:
        if target not in targets and fold(target) != "aggregate":
            near = near_miss(target, regions)
            raise EmisGridError(
                f"{table.where(row)}: '{target}' is not one of the regions. "
                + (f"Did you mean '{near}'?" if near else "Give a region's key, or 'aggregate'.")
            )
        groups[alias].update(targets.get(target, ()))
    return {key: tuple(sorted(groups[loose(key)])) or None for key in keys if loose(key) in groups}


def near_miss(key: str, regions: RegionNames) -> str:
    """The name of a region that the key may be a misspelling of, or ""."""
    named = [texts for name, texts in regions.attributes.items() if fold(name) == "name"]
    names = [
        *country_names(regions.by_country),
        *(t for texts in named for t in texts),
        *regions.keys,
    ]
    by_fold = {fold(name): name for name in names}
    wrong = fold(key[:100])
    near = difflib.get_close_matches(wrong, by_fold, n=1, cutoff=0.66 if len(wrong) == 3 else 0.75)
    near = near or [name for name in by_fold if len(name) > 3 and f" {name} " in f" {wrong} "]
    return by_fold[near[0]] if near else ""


def choose_key(attributes: Mapping[str, Sequence[str]], table: Table | None) -> str:
    """The field that best serves as KEY, from each field's text for every feature.

    It must not merge features that the table tells apart, and should be spelled like the table.
    It is empty if the table names single features, as in `Amazonas (feature 7)`.
    """
    if not attributes:
        raise EmisGridError("The regions layer has no fields. Add one that names each region.")
    count = len(next(iter(attributes.values())))
    features = RegionNames([f"feature {i + 1}" for i in range(count)], attributes)
    keys, members = _best_column(table, features)
    if any(re.search(r"feature \d+\)?$", key) for key in keys):
        spellings = [
            region_keys(Features("", "", [b""] * count, attributes), "")[1],
            *attributes.values(),
        ]
        apart, *by_field = (len(set(keys).intersection(texts)) for texts in spellings)
        if apart > max(by_field):
            return ""
    totals_of: dict[int, tuple[int, ...]] = defaultdict(tuple)
    for key, found in enumerate(members):
        for feature in found:
            totals_of[feature] += (key,)

    def score(name: str) -> tuple[float, ...]:
        index = features.by_field.get(name) or RegionNames(attributes[name]).by_loose_key
        merged = sum(len({totals_of[f] for f in group}) > 1 for group in index.values())
        # A key that is spelled like one of the values must get all its features by it.
        merged += sum(
            set(index[loose(key)]) < set(found)
            for key, found in zip(keys, members)
            if loose(key) in index
        )
        spelled = sum(loose(key) in index for key in keys) / max(len(keys), 1)
        distinct = len(index) / max(count, 1)
        label = fold(name)
        usual = ["iso a3", "iso3", "region", "key", "name", "adm0 a3"]
        rank = len(usual) - usual.index(label) if label in usual else 0
        return (
            name in features.by_field,
            -merged,
            spelled >= 0.5,
            distinct >= 0.9,
            # Of names in many languages, one may be spelled like a few more keys by chance.
            (spelled >= 0.5 and not re.fullmatch(r"name [a-z]{2,3}", label)) or spelled == 0,
            round(spelled, 1),
            rank + (REGION.fullmatch(label) is not None),
            distinct,
        )

    return max(attributes, key=score)


def _best_column(
    table: Table | None, features: RegionNames
) -> tuple[list[str], Sequence[tuple[int, ...]]]:
    """The table's keys and their features, from its best column or else from its header."""
    best: tuple[list[str], Sequence[tuple[int, ...]]] = [], ()
    if table is not None:
        for texts in (*map(table.texts, key_candidates(table)), table.columns):
            keys = list(dict.fromkeys(texts))
            members = match_keys(keys, features).members
            if sum(map(bool, members)) > sum(map(bool, best[1])):
                best = keys, members
    return best


def key_candidates(table: Table) -> list[str]:
    """The columns that could hold keys: text, or whole numbers under a name such as `code`."""
    sample = Table(table.name, table.columns, table.rows[:: max(1, len(table) // 200)])
    candidates = []
    for position, column in enumerate(table.columns):
        if (year := year_in(column)) and not year[1]:
            continue
        texts = [text for text in sample.texts(column) if text]
        label = fold(column)
        named = REGION.fullmatch(label) or re.search(r"\b(id|code|fips|geoid|ags|m49)\b", label)
        if named and any(
            "." in text and not text.endswith(".0") and is_number(text) for text in texts
        ):
            named = None
        words = sum(not (is_number(text) or is_missing(text)) for text in texts)
        if named or 2 * words > len(texts) or (position == 0 and all(t.isalnum() for t in texts)):
            candidates.append(column)
    return candidates
