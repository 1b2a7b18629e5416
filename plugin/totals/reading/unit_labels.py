"""Finds the unit and the substance in a column's name or a table's title."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

from ...core.errors import EmisGridError
from ...core.quantities.substances import known_substance
from ...core.quantities.units import AmbiguousUnit, Unit, parse_unit

_EQUIVALENT = re.compile(
    r"(co2|carbon dioxide)[ _-]?([eé]q?|[eéä]quiv\w*|äq)(?![a-z])", re.IGNORECASE
)
_MULTIPLE = re.compile(
    r"(thousand|million|billion)s?|ten|hundred|mio|mln|bn|mill?|mrd|milliards?|lakh|crore"
    r"|[x\xd7*']?(1?,?000[0,]*s?|10\^\d+)",
    re.I,
)


def is_unit(text: str) -> bool:
    """Whether the whole text is a unit."""
    try:
        parse_unit(text)
    except EmisGridError as error:
        return isinstance(error, AmbiguousUnit)
    return True


def has_unit(text: str) -> bool:
    """Whether a clear unit stands somewhere in the text."""
    try:
        return bool(find_unit(text))
    except AmbiguousUnit:
        return False


def unit_in_file_name(name: str) -> str:
    """The unit in a name such as `budget_MtCO2.csv`, or "". A bare `kg` may be Kyrgyzstan."""
    stem = name.partition(", sheet")[0].rpartition(".")[0].replace("-", " ")
    unit = find_unit(stem) if has_unit(stem) else ""
    return unit if unit and (parse_unit(unit).substance or "tonnes" in stem.lower()) else ""


@lru_cache(maxsize=256)
def find_substance(text: str) -> str:
    """The one substance that the text mentions, or ""."""
    text = unicodedata.normalize("NFKC", text[:400])
    if _EQUIVALENT.search(text):
        return "CO2e"
    found = mentioned_substances(text) - {"GHG"}
    return next(iter(found)) if len(found) == 1 else ""


def mentioned_substances(text: str) -> frozenset[str]:
    """All that the text mentions, but for the CO2 of `CO2 equivalent`."""
    text = _EQUIVALENT.sub(" ", unicodedata.normalize("NFKC", text[:400]))
    words = re.findall(r"PM2\.5|[^\W_]+", re.sub(r"\([^)]*\bof [^)]*\)", "", text))
    found = set()
    i = 0
    while i < len(words):
        pair = known_substance(" ".join(words[i : i + 2])) if len(words[i]) > 4 else ""
        word = words[i]
        # Short words such as "no" and "co" are substances only in capitals.
        clear = len(word) > 2 or (len(word) == 2 and word.isupper() and not text.isupper())
        found.add(pair or (known_substance(word) if clear or len(words) == 1 < len(word) else ""))
        i += 2 if pair else 1
    return frozenset(found - {""})


@lru_cache(maxsize=256)
def find_unit(text: str) -> str:
    """The first unit in the text, plainly spelled, or "". One that is ambiguous is an error."""
    words = re.findall(
        r"[/()\[\]]|[^\s/()\[\]_:;=]+", re.sub(r",(?!\d)|\.(?= |$)", " ", text[:400])
    )
    for start in range(len(words)):
        found = _longest_unit(words, start)
        if found is None:
            continue
        unit, end = found
        rest = [word.lower() for word in words[end:] if word not in "()[]"]
        if rest[:1] in (["per"], ["/"]):
            return ""  # per person or per dollar: not an amount
        before = words[start - 1] if start else ""
        lone_letter = end - start == 1 and len(words[start]) == 1
        if lone_letter and (words[start] != "t" or (rest and before not in ("(", "[", "in"))):
            continue
        # In "tonnes (millions)" or "bn tonnes" the multiple must not be overlooked.
        bare = unit.amount == "t" and not unit.power
        if any(map(_MULTIPLE.fullmatch, words[:start] + words[end:] if bare else [before])):
            raise AmbiguousUnit(f"The unit in '{text[:80]}' has a multiple that is not clear.")
        return unit.spelled("CO2e" if _EQUIVALENT.search(text) else "")
    return ""


def _longest_unit(words: list[str], start: int) -> tuple[Unit, int] | None:
    if words[start] in "/()[]":
        return None
    for end in range(min(len(words), start + 10), start, -1):
        try:
            unit = parse_unit(" ".join(words[start:end]))
        except AmbiguousUnit:
            if end == start + 1:
                raise
        except EmisGridError:
            continue
        else:
            # In running text, any capitalised word would pass for a substance.
            if not unit.substance or known_substance(unit.substance):
                return unit, end
    return None
