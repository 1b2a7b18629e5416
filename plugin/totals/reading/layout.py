"""Works out what each column of a table of totals is: keys, years, sources, units or values."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

from ...core.errors import EmisGridError, listing
from ...core.notes import Note
from ...core.quantities.substances import known_substance
from .. import words
from ..names.aggregates import is_aggregate
from ..names.matching import RegionNames, key_candidates, match_keys
from ..names.provinces import census, is_province_name
from ..numbers import is_missing, is_number
from ..table import Table, cell_text
from ..words import fold, is_placeholder, year_in
from .sections import unfold_sections
from .unit_labels import has_unit

_METADATA = re.compile(
    r"(.* )?(flags?|notes?|comments?|remarks?|footnotes?|status|references?|url|last update"
    r"|decimals|uncertainty)( .*)?"
)
_IDENTIFIER = re.compile(
    r"(.* )?(f?id|code|index|rank|no|nr|lat|lon|latitude|longitude|month)( \w+)?|x|y|column \d+"
    r"|unnamed \d+|objectid|geoid|fips|"
)
_DATE = re.compile(r"(1[7-9]|20)\d\d(JJ00|-\d\d(-\d\d([ T]00:00:00)?)?)?")
_MULTIPLIER = re.compile(r"unit mult|powercode code")
_MULTIPLIER_WORD = re.compile(r"scalar factor|scale|(unit )?multiplier|powercode|magnitude")


@dataclass(frozen=True)
class Layout:
    """A table with one region a row, and the part that each of its columns plays."""

    table: Table
    key: str
    keys: list[str]
    """For each row."""
    year: str
    unit: str
    multiplier: str
    """A column with the power of ten by which values are to be multiplied."""
    substance: str
    labels: tuple[str, ...]
    """The other columns of text: sources, fuels, indicators."""
    numeric: tuple[str, ...]
    notes: tuple[Note, ...]


def detect_layout(
    table: Table,
    key: str = "",
    regions: RegionNames | None = None,
    aliases: Table | None = None,
    values: Sequence[str] = (),
) -> Layout:
    """Find the layout. The key is the column that matches `regions`, or else countries, best."""
    if not len(table):
        raise EmisGridError(f"{table.name} has a header but no rows. Add the totals below it.")
    judge = _Judge(regions, aliases)
    notes = []
    if (unfolded := unfold_sections(table)) is not None and (not key or unfolded.has(key)):
        table = unfolded
        notes.append(Note(f"{table.name}: headings became the column '{table.columns[0]}'.", False))
    if key:
        key = table.columns[table.position(key)]
    else:
        taken = {table.position(column) for column in values if table.has(column)}
        columns = [c for c in key_candidates(table) if table.position(c) not in taken]
        scores = {column: judge.score(column, table.texts(column)) for column in columns}
        key = max(scores, key=scores.__getitem__, default="")
        if across := _regions_across(table, judge, scores[key][0] if key else 0):
            table, key = _unpivot(table, across), "region"
            notes.append(Note(f"{table.name}: the regions are its columns.", False))
        elif not key or not (any(scores[key][:3]) or all(scores[key][3:])):
            raise EmisGridError(
                f"{table.name}: none of its columns ({listing(table.columns)}) names the regions. "
                "Add one called 'region', or name it in TOTALS_KEY."
            )
        else:
            notes.append(Note(f"{table.name}: the regions are in column '{key}'.", False))
    if (filled := _filled_down(table, key)) is not None:
        table = filled
        notes.append(Note(f"{table.name}: rows without a region were given the one above them."))
    keys = _qualified_keys(table, key, _completed_keys(table, key, judge))
    return replace(describe_columns(table, key, keys), notes=tuple(notes))


def describe_columns(table: Table, key: str, keys: list[str]) -> Layout:
    """The layout of a table whose keys are known."""
    free = [column for column in table.columns if column != key]

    def take(pattern: re.Pattern[str]) -> str:
        named = [column for column in free if pattern.fullmatch(fold(column))]
        if pattern in (words.UNIT, words.SUBSTANCE):  # "gas" may be a fuel's column of numbers
            named = [column for column in named if not _holds_numbers(table, column)]
        if pattern is words.SUBSTANCE:
            named = [c for c in named if fold(c) != "entity" or _names_substances(table, c)]
        if pattern is _MULTIPLIER_WORD:
            named = [c for c in named if _names_powers(table, c)]
        for column in named:
            free.remove(column)
        shortest = sorted(named, key=lambda column: "year" not in fold(column))
        return next((column for column in shortest if any(table.texts(column))), "")

    year, unit, substance = take(words.YEAR), take(words.UNIT), take(words.SUBSTANCE)
    power, word = take(_MULTIPLIER), take(_MULTIPLIER_WORD)
    multiplier = power or word
    free = [c for c in free if words.VALUE.fullmatch(fold(c)) or not _METADATA.fullmatch(fold(c))]
    numeric = [column for column in free if _is_value_column(table, column)]
    named = [column for column in numeric if words.VALUE.fullmatch(fold(column))]
    if len(named) > 1:  # a column of codes may have an empty twin for their labels
        numeric = [c for c in numeric if c not in named or _sample(table, c)]
    free = list(dict.fromkeys(free).keys() - numeric)
    free.sort(key=table.position)
    labels = [c for c in free if not all(map(is_missing, _sample(table, c)))]
    labels = [c for c in labels if not re.fullmatch(r"Y\d{4}[FN]", c)]  # a year's flags and notes
    labels = [c for c in labels if not (_IDENTIFIER.fullmatch(fold(c)) and _is_serial(table, c))]
    if not year and len(numeric) > 1 and _holds_years(table, numeric[0]):
        year = numeric.pop(0)
    if not year and key and len(numeric):
        others = [c for c in (*numeric, *labels) if numeric != [c]]
        year = next((column for column in others if _dates_rows(table, column, keys)), "")
        numeric, labels = ([c for c in columns if c != year] for columns in (numeric, labels))
    if not substance:
        plain = [column for column in labels if not words.MEASURE.fullmatch(fold(column))]
        plain += [c for c in labels if c not in plain and len(max(_sample(table, c), key=len)) > 1]
        least = {column: 1 if words.SOURCE.fullmatch(fold(column)) else 0.6 for column in plain}
        substance = next((c for c in plain if _names_substances(table, c, least[c])), "")
        labels = [column for column in labels if column != substance]
    return Layout(
        table, key, keys, year, unit, multiplier, substance, tuple(labels), tuple(numeric), ()
    )


class _Judge:
    """Tells which texts name regions: those given, or else any country or province."""

    def __init__(self, regions: RegionNames | None, aliases: Table | None) -> None:
        self._regions, self._aliases = regions, aliases

    def known(self, texts: Sequence[str]) -> set[str]:
        keys = list(dict.fromkeys(texts))
        if self._regions is not None:
            matching = match_keys(keys, self._regions, self._aliases)
            found = zip(keys, matching.members, matching.aggregate)
            return {key for key, members, aggregate in found if members or aggregate}
        return self.places(keys)

    @staticmethod
    def places(keys: Sequence[str]) -> set[str]:
        count = census(keys)
        return {
            key
            for key in keys
            if count.countries_of(key) or is_aggregate(key) or is_province_name(key) or count.home
        }

    def score(self, column: str, texts: Sequence[str]) -> tuple[int, ...]:
        label = fold(column)
        named = words.REGION.fullmatch(label) is not None
        keys = set(texts) - {""}
        roles = (words.YEAR, words.UNIT, words.VALUE, words.SOURCE, words.SUBSTANCE)
        other = not named and any(role.fullmatch(label) for role in roles)
        found = [key for key in self.known(list(keys)) if not is_aggregate(key)]
        matched = len(found)
        if other or (not named and 5 * matched < len(keys)):  # "CO" among gases is not Colombia
            sure = matched > 10 or all(len(key) > 3 for key in found)
            matched = matched if sure and 2 * matched > len(keys) else 0
        if self._regions is None and named:  # provinces are known only in part
            matched = max(matched, len(keys) * (label == "region"))
        return matched, label == "region", named, not other, not all(map(is_number, keys))


def _sample(table: Table, column: str) -> list[str]:
    position = table.position(column)
    step = max(1, len(table) // 300)
    texts = [cell_text(row[position]) for row in table.rows[::step]]
    return [text for text in texts if text] or list(filter(None, table.texts(column)))[:300]


def _holds_numbers(table: Table, column: str) -> bool:
    texts = [text for text in _sample(table, column) if not is_missing(text)]
    return bool(texts) and 2 * sum(map(is_number, texts)) >= len(texts)


def _holds_years(table: Table, column: str) -> bool:
    texts = _sample(table, column)
    unnamed = fold(column) == "column 1" or len(set(texts)) < len(texts) / 2
    return unnamed and all(re.fullmatch(r"(1[7-9]|20)\d\d", text) for text in texts)


def _dates_rows(table: Table, column: str, keys: list[str]) -> bool:
    """Whether a column of any name holds years or dates that tell a region's rows apart."""
    if words.VALUE.fullmatch(fold(column)) or year_in(column):
        return False
    if not all(map(_DATE.fullmatch, _sample(table, column) or [""])):
        return False
    texts = table.texts(column)
    named = re.search(r"year|date|time|period|jahr|annee", fold(column))
    shared = len(set(keys)) > 2 and 2 * len(set(texts)) <= len(texts)  # 2000 may be an amount
    return bool(named or shared) and len(set(zip(keys, texts))) > len(set(keys))


def _is_serial(table: Table, column: str) -> bool:
    return _holds_numbers(table, column) and not words.SOURCE.fullmatch(fold(column))


def _is_value_column(table: Table, column: str) -> bool:
    label = fold(column)
    year = year_in(column)
    if words.VALUE.fullmatch(label) or (year and not year[1]):
        return True
    if _IDENTIFIER.fullmatch(label) and not known_substance(column):
        return False
    short = len(fold(column.partition("(")[0]).split()) < 3 and not has_unit(column)
    is_label = short and re.match(r"source|sector|category|ipcc|crf", label)
    return not is_label and _holds_numbers(table, column)


def _names_substances(table: Table, column: str, share: float = 0.01) -> bool:
    texts = set(_sample(table, column))
    return bool(texts) and sum(bool(known_substance(text)) for text in texts) >= share * len(texts)


def _names_powers(table: Table, column: str) -> bool:
    return all(fold(text).removesuffix("s") in words.POWERS for text in set(table.texts(column)))


def _regions_across(table: Table, judge: _Judge, matched_down: int) -> list[str]:
    """The columns that are regions, if the header names more of them than any column does."""
    others = (words.YEAR, words.UNIT, words.VALUE, words.SOURCE)
    columns = [c for c in table.columns if not any(role.fullmatch(fold(c)) for role in others)]
    columns = [c for c in columns if not re.fullmatch(r"column \d+|fid", c) and not year_in(c)]
    known = judge.known(columns) | judge.places(columns)
    places = {column for column in known if not (is_aggregate(column) or known_substance(column))}
    if len(places) <= matched_down:
        return []
    if columns[0] == table.columns[0] and columns[0] not in known and _first_is_years(table, 0):
        columns = columns[1:]  # the corner cell may hold anything, such as the unit
    across = [
        c for c in columns if _holds_numbers(table, c) or all(map(is_missing, _sample(table, c)))
    ]
    return across if places.intersection(across) and 2 * len(known) >= len(across) else []


def _unpivot(table: Table, across: list[str]) -> Table:
    """One row for each cell of the columns `across`."""
    moved = set(across)
    kept = [i for i, column in enumerate(table.columns) if column not in moved]
    names = [f"{c} (text)" if fold(c) in ("region", "value") else c for c in table.columns]
    if kept and names[kept[0]] not in table.columns[1:] and _first_is_years(table, kept[0]):
        names[kept[0]] = "year"
    rows: list[Sequence[object]] = []
    places: list[str] = []
    for column in across:
        for i, value in enumerate(table.numbers(column).tolist()):
            rows.append((column, value, *(table.rows[i][j] for j in kept)))
            places.append(table.where(i).removeprefix(f"{table.name}, "))
    columns = ("region", "value", *(names[i] for i in kept))
    titles = (*table.titles, *dict.fromkeys(table.captions), *(table.columns[i] for i in kept))
    return replace(table, columns=columns, rows=rows, row_names=places, captions=(), titles=titles)


def _first_is_years(table: Table, position: int) -> bool:
    return all(map(year_in, _sample(table, table.columns[position])))


def _filled_down(table: Table, key: str) -> Table | None:
    """The table with all its keys, if it names each region once above its sources or years."""
    keys = table.texts(key)
    named = list(filter(None, keys))
    position = table.position(key)
    inner = table.columns[position + 1 : position + 2]
    if not keys[0] or len(set(named)) < len(named) or 3 * len(named) > 2 * len(keys) or not inner:
        return None
    roles = (words.SOURCE, words.YEAR, words.SUBSTANCE)
    if not any(role.fullmatch(fold(inner[0])) for role in roles) or not all(table.texts(inner[0])):
        return None
    names = [named[count - 1] for count in accumulate(int(bool(text)) for text in keys)]
    rows = [(*row[:position], name, *row[position + 1 :]) for row, name in zip(table.rows, names)]
    return replace(table, rows=rows)


def _completed_keys(table: Table, key: str, judge: _Judge) -> list[str]:
    """The key of each row. Where it is absent or unknown, another column may identify the row."""
    keys = table.texts(key)
    lost = set(keys) - judge.known(keys)
    for column in key_candidates(table) if lost else ():
        others = table.texts(column)
        pairs = {pair for pair in zip(keys, others) if not any(map(is_placeholder, pair))}
        one_to_one = len(pairs) == len(dict(pairs)) == len({other for _, other in pairs})
        if column == key or not one_to_one:
            continue
        known = judge.known(others)
        if 2 * len(known) > len(set(others)):
            keys = [
                other
                if ours in lost and other and (other in known or is_placeholder(ours))
                else ours
                for ours, other in zip(keys, others)
            ]
            lost -= known
    for column in table.columns if "" in lost else ():
        if words.REGION.fullmatch(fold(column)):  # the world's rows have no country
            larger = table.texts(column)
            keys = [k or (text if fold(text) == "world" else "") for k, text in zip(keys, larger)]
    prefix = f"{table.name}, "
    return [
        f"{text or 'no region'} ({table.where(i).removeprefix(prefix)})"
        if text in lost and is_placeholder(text)
        else text
        for i, text in enumerate(keys)
    ]


def _qualified_keys(table: Table, key: str, keys: list[str]) -> list[str]:
    """`Punjab, India` for a province whose name the table lists under several larger regions."""
    for column in table.columns:
        if column == key or not words.REGION.fullmatch(fold(column)):
            continue
        if words.SUBSTANCE.fullmatch(fold(column)) and _names_substances(table, column):
            continue
        larger = table.texts(column)
        counts = Counter(name for name, _ in set(zip(keys, larger)))
        repeats = len(set(larger)) <= len(counts) < sum(counts.values())
        if repeats and 2 * census(counts).countries < len(counts):
            return [
                f"{k}, {within}" if counts[k] > 1 and within else k
                for k, within in zip(keys, larger)
            ]
    return keys
