"""Matches the keys of a table to regions. A near miss is suggested, never applied."""

from __future__ import annotations

import difflib
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..core.errors import EmisGridError, listing
from ..core.notes import Note
from .aggregates import is_aggregate, is_transport, wider_twins
from .countries import PARENTS, countries_of, country_name, country_names, without_footnote
from .numbers import is_missing, is_number
from .provinces import census, code_kind, province_of
from .region_names import RegionNames, loose
from .table import Table
from .words import REGION, fold, is_placeholder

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
    matcher = _Matcher([key for key in distinct if key not in given], regions)
    members = matcher.members | {key: found or () for key, found in given.items()}
    aggregates = matcher.aggregates | {key for key, found in given.items() if found is None}
    return Matching(
        tuple(members.get(key, ()) for key in keys),
        np.array([key in aggregates for key in keys], dtype=bool),
        tuple(matcher.notes()),
        matcher.doubts,
    )


class _Matcher:
    """One column of keys, judged as a whole, against the regions."""

    def __init__(self, keys: list[str], regions: RegionNames) -> None:
        self.members: dict[str, tuple[int, ...]] = {}
        self.aggregates = wider_twins(keys)
        self.doubts: dict[str, str] = {}
        self._regions = regions
        self._census = census(keys)
        self._in_parent: dict[str, str] = {}
        self._groups: list[str] = []
        self._warnings: list[Note] = []
        self._rivals: dict[str, list[int]] = {}
        keys = [key for key in keys if key not in self.aggregates]
        self._fields = self._useful_fields([key for key in keys if key not in regions.by_key])
        by_key = sum(loose(key) in regions.by_loose_key for key in keys)
        by_country = sum(bool(self._present(self._census.countries_of(key))) for key in keys)
        self._countries_first = by_country > by_key
        self._mostly_known = 2 * by_key > len(keys) or any(most for _, most in self._fields)
        for key in keys:
            self._match(key)
        self._settle_rivals()

    def _match(self, key: str) -> None:
        codes = self._census.countries_of(key)
        found = self._by_key(key)
        if len(found) == 1 and not self._is_namesake(key, codes, found[0]):
            self.members[key] = (found[0],)
        elif is_placeholder(key) or is_transport(key):
            return
        elif is_aggregate(key) and not self._is_province_code(key):
            self.aggregates.add(key)
        elif not (codes and self._match_countries(key, codes)):
            found = found if len(found) > 1 else self._by_fields(key) or self._by_iso_code(key)
            found = [region for region in found if not self._is_namesake(key, codes, region)]
            if len(found) == 1 or (found and self._is_grouping(key)):
                self.members[key] = tuple(found)
            elif found:
                self._rivals[key] = found
            else:
                self._match_joint(key)

    def _by_key(self, key: str) -> list[int]:
        if key in self._regions.by_key:
            return [self._regions.by_key[key]]
        index = self._regions.by_loose_key
        return index.get(loose(key)) or index.get(loose(without_footnote(key)), [])

    def _is_namesake(self, key: str, codes: tuple[str, ...], region: int) -> bool:
        """Whether the region is only spelled like the key: the two Georgias, `CA`, FIPS's `AU`."""
        regions = self._regions
        country = regions.country_of.get(region)
        if regions.are_provinces:
            national = self._census.countries >= 3 and not self._census.of_provinces
            return national and not self._mostly_known and bool(codes) and country not in codes
        if self._census.of_provinces:
            return not codes and country in countries_of(key) and len(regions.by_country) > 1
        return self._countries_first and bool(codes and country) and country not in codes

    def _is_province_code(self, key: str) -> bool:
        return code_kind(key) != "name" and self._census.of_provinces and bool(self._by_fields(key))

    def _present(self, codes: Sequence[str]) -> list[str]:
        return [code for code in codes if code in self._regions.by_country]

    def _match_countries(self, key: str, codes: tuple[str, ...]) -> bool:
        by_country = self._regions.by_country
        present = self._present(codes)
        if not present and len(codes) == 1 and PARENTS.get(codes[0]) in by_country:
            present = [PARENTS[codes[0]]]
            self._in_parent[key] = country_names(present)[0]
        elif not present:
            self.doubts[key] = "no polygon"
            return False
        missing = country_names(c for c in codes if c not in present and c not in PARENTS)
        if missing and codes[0] not in present and len(missing) > len(present):
            self.doubts[key] = "most of its members have no polygon"
            return False
        found = sorted({region for code in present for region in by_country[code]})
        self.members[key] = tuple(found)
        if missing:
            text = (
                f"'{key}' also covers {listing(missing)}, for which there is no polygon. Its whole "
                f"total goes to {listing(country_names(present))}."
            )
            self._warnings.append(Note(text, regions=self._keys_of(found)))
        if len(found) > 1:
            self._groups.append(key)
        return True

    def _useful_fields(self, keys: list[str]) -> list[tuple[dict[str, list[int]], bool]]:
        """Each field that knows some of the keys, best first, and whether it knows most."""
        wanted = {loose(without_footnote(key)) for key in keys}
        if not wanted:
            return []
        hits = [(len(wanted & index.keys()), index) for index in self._regions.by_field.values()]
        hits.sort(key=lambda hit: (-hit[0], -len(hit[1])))
        return [(index, 2 * count >= len(wanted)) for count, index in hits if count]

    def _by_fields(self, key: str) -> list[int]:
        name = loose(without_footnote(key))
        for index, knows_most in self._fields:
            # A short code in some field is chance unless the table is keyed by that field.
            if name in index and (knows_most or code_kind(key) == "name"):
                return index[name]
        return []

    def _is_grouping(self, key: str) -> bool:
        """Whether the key is a value of a field that sorts the regions into larger ones."""
        name = loose(without_footnote(key))
        for index, knows_most in self._fields:
            if name in index:
                return knows_most and 2 * len(index) <= sum(map(len, index.values()))
        return False

    def _by_iso_code(self, key: str) -> list[int]:
        province = province_of(key, self._census.home)
        if province is None or not self._regions.are_provinces:
            return []
        name, country = province
        indexes = (self._regions.by_loose_key, *self._regions.by_field.values())
        for index in indexes:
            candidates = index.get(loose(name), ())
            if found := [
                r for r in candidates if self._regions.country_of.get(r, country) == country
            ]:
                return found
        return []

    def _match_joint(self, key: str) -> None:
        """`Berlin and Brandenburg`."""
        parts = [part.strip() for part in re.split(r"[&+/;]| and ", key[:300])]
        found = [self._by_key(part) for part in parts]
        if len(parts) > 1 and all(len(one) == 1 for one in found) and not re.search(r"\d", key):
            self.members[key] = tuple(sorted({one[0] for one in found}))
            self._groups.append(key)

    def _settle_rivals(self) -> None:
        """Of several regions with one name, take the one in the country that the table is about."""
        country_of = self._regions.country_of if self._rivals else {}
        tally = Counter(country_of.get(found[0]) for found in self.members.values())
        home, count = tally.most_common(1)[0] if tally else (None, 0)
        for key, rivals in self._rivals.items():
            at_home = [region for region in rivals if country_of.get(region) == home]
            if home and count >= max(2, 0.9 * len(self.members)) and len(at_home) == 1:
                self.members[key] = (at_home[0],)
            else:
                self.doubts[key] = f"could be {listing(self._keys_of(rivals), 3)}"

    def _keys_of(self, regions: Sequence[int]) -> tuple[str, ...]:
        return tuple(self._regions.keys[region] for region in regions)

    def notes(self) -> list[Note]:
        """What the user should know about the keys that were matched."""
        notes = list(self._warnings)
        if self._in_parent:
            pairs = (f"{key} in {parent}" for key, parent in self._in_parent.items())
            text = f"Without a polygon of their own, these are spread over another: {listing(pairs, 20)}."
            notes.append(Note(text, False))
        if self._groups:
            text = f"Each of these is spread over several regions: {listing(self._groups, 20)}."
            notes.append(Note(text, False))
        if settled := [key for key in self._rivals if key in self.members]:
            text = (
                f"Several regions are called {listing(settled)}; the one in the same country as "
                "the table's other rows was taken."
            )
            notes.append(Note(text, False))
        return notes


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
    targets = _Matcher(list(dict.fromkeys(target for _, _, target in rows)), regions).members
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
    """
    if not attributes:
        raise EmisGridError("The regions layer has no fields. Add one that names each region.")
    count = len(next(iter(attributes.values())))
    features = RegionNames([f"feature {i + 1}" for i in range(count)], attributes)
    keys, members = _best_column(table, features)
    totals_of: dict[int, tuple[int, ...]] = defaultdict(tuple)
    for key, found in enumerate(members):
        for feature in found:
            totals_of[feature] += (key,)

    def score(name: str) -> tuple[float, ...]:
        index = features.by_field.get(name) or RegionNames(attributes[name]).by_loose_key
        merged = sum(len({totals_of[f] for f in group}) > 1 for group in index.values())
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
