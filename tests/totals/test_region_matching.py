import pytest

from emisgrid.plugin.core.errors import EmisGridError
from emisgrid.plugin.totals.names.countries import country_name
from emisgrid.plugin.totals.names.key_choice import choose_key
from emisgrid.plugin.totals.names.matching import match_keys
from emisgrid.plugin.totals.names.region_names import RegionNames
from emisgrid.plugin.totals.table import Table

CODES = "PER ECU NAM NOR AUS FRA DEU CIV KOR PRK COD COG GEO CAN CZE SVK ESP AND CHN GRC ZAF FSM"
COUNTRIES = RegionNames(CODES.split())
STATES = RegionNames(
    ["Georgia", "California", "Delaware", "Texas"], {"postal": ["GA", "CA", "DE", "TX"]}
)
PROVINCES = RegionNames(
    ["a", "b", "c", "d", "e", "f", "g"],
    {
        "name": ["Georgia", "Florida", "Texas", "Florida", "Imereti", "Kakheti", "Thüringen"],
        "adm0_a3": ["USA", "USA", "USA", "URY", "GEO", "GEO", "DEU"],
    },
)


def matched(keys, regions=COUNTRIES, aliases=None):
    matching = match_keys(keys, regions, aliases)
    return [
        "aggregate" if aggregate else " ".join(regions.keys[region] for region in members)
        for members, aggregate in zip(matching.members, matching.aggregate)
    ]


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        ("NA", "NAM"),
        ("NO", "NOR"),
        ("036", "AUS"),
        ("36", "AUS"),
        ("'604", "PER"),
        (" per ", "PER"),
        ("EL", "GRC"),
        ("COTE D IVOIRE", "CIV"),
        ("Côte d\u2019Ivoire", "CIV"),
        ("Korea, Rep.", "KOR"),
        ("Korea, Dem. People's Rep.", "PRK"),
        ("Congo_the Democratic Republic of the", "COD"),
        ("DEMOCRATIC REPUBLIC OF THE CONGO (FORMERLY ZAIRE)", "COD"),
        ("Congo, Rep.", "COG"),
        ("Allemagne", "DEU"),
        ("Peru*", "PER"),
        ("Peru (2)", "PER"),
        ("South Africa", "ZAF"),
        ("Czechoslovakia", "CZE SVK"),
        ("Peru and Ecuador", "PER ECU"),
        ("PER+ECU", "PER ECU"),
        ("Spain and Andorra", "ESP AND"),
        ("FORMER GERMAN DEMOCRATIC REPUBLIC", "DEU"),
        ("Réunion", "FRA"),
        ("Equador do Sul", ""),
        ("Peruu", ""),
        ("Peru (Lima)", ""),
        ("Peru and Atlantis", ""),
        ("Austria", ""),
        ("-99", ""),
        ("", ""),
    ],
)
def test_countries(key, expected):
    assert matched([key]) == [expected]


@pytest.mark.parametrize(
    "key",
    [
        "World",
        "WLD",
        "OWID_WRL",
        "EU28",
        "EU27_2020",
        "European Union (27)",
        "High income",
        "Total of states",
        "Non-OECD",
        "Asia (excl. China & India)",
        "Sub-Saharan Africa",
        "Southern Africa",
        "Annex I",
        "GLOBAL TOTAL",
    ],
)
def test_aggregates(key):
    assert matched([key]) == ["aggregate"]


@pytest.mark.parametrize(
    "key",
    [
        "global",
        "SEA",
        "AIR",
        "Bunkers",
        "World marine bunkers",
        "International transport",
        "Rest of world",
        "Other Africa",
        "Other non-OECD Asia",
        "Statistical Difference",
    ],
)
def test_real_emissions_without_a_polygon_are_not_aggregates(key):
    assert matched([key]) == [""]


def test_a_region_named_like_an_aggregate_is_a_region():
    assert matched(["Africa", "World"], RegionNames(["Africa", "Asia"])) == ["Africa", "aggregate"]


def test_china_beside_its_mainland_is_a_group():
    assert matched(["China", "China, mainland"]) == ["aggregate", "CHN"]


def test_placeholder_codes_match_through_other_fields():
    regions = RegionNames(
        ["feature 1", "feature 2", "PER"],
        {"NAME": ["France", "Norway", "Peru"], "ISO_A2": ["-99", "-99", "PE"]},
    )
    assert matched(["FRA", "NO", "604", "-99"], regions) == ["feature 1", "feature 2", "PER", ""]


def test_fips_codes_are_not_read_as_iso_codes():
    regions = RegionNames(["AU", "AS", "GM"], {"NAME": ["Austria", "Australia", "Germany"]})
    assert matched(["AU", "AT", "DE"], regions) == ["AS", "AU", "GM"]
    assert matched(["AU", "AS", "GM"], regions) == ["AU", "AS", "GM"]


def test_a_former_state_with_members_missing():
    matching = match_keys(["USSR"], RegionNames(["RUS", "UKR", "PER"]))
    assert matching.members == ((0, 1),)
    assert matching.notes[0].warning and "Belarus" in matching.notes[0].text
    assert matched(["USSR"], RegionNames(["EST", "FIN"])) == [""]


def test_provinces_are_not_taken_for_countries():
    by_name = RegionNames(["Georgia", "Canada", "Germany", "Peru"])
    for regions in (COUNTRIES, by_name, RegionNames(["GE", "CA", "DE", "PE"])):
        assert matched(["Georgia", "Texas", "Ohio"], regions) == ["", "", ""]
        assert matched(["CA", "DE", "TX", "NY"], regions) == ["", "", "", ""]


def test_countries_are_not_taken_for_provinces():
    assert matched(["GEO", "CAN", "DEU"], STATES) == ["", "", ""]
    assert matched(["Georgia", "France", "Peru", "Chile"], STATES) == ["", "", "", ""]
    assert matched(["CA", "DE", "FR", "GB", "JP"], STATES) == [""] * 5


def test_provinces_by_name_field_or_iso_code():
    assert matched(["georgia", "TEXAS "], STATES) == ["Georgia", "Texas"]
    assert matched(["CA", "DE"], STATES) == ["California", "Delaware"]
    assert matched(["US-GA", "DE-TH"], PROVINCES) == ["a", "g"]
    assert matched(["GA", "FL", "TX"], PROVINCES) == ["a", "b", "c"]
    assert matched(["Thuringen", "Georgia"], PROVINCES) == ["g", "a"]


def test_a_national_total_spreads_over_its_provinces():
    keys = ["Georgia", "United States", "Germany", "Uruguay"]
    assert matched(keys, PROVINCES) == ["e f", "a b c", "g", "d"]


def test_a_shared_province_name_needs_the_other_rows():
    assert matched(["Georgia", "Texas", "Florida"], PROVINCES) == ["a", "c", "b"]
    assert match_keys(["Florida"], PROVINCES).doubts == {"Florida": "could be 'b', 'd'"}


def test_serial_numbers_are_not_country_codes():
    assert set(matched([str(number) for number in range(1, 50)])) == {""}


def test_aliases_and_groups():
    rows = [["Andes", "Peru"], ["andes", "ECU"], ["Norway", "aggregate"], ["EU28", "FRA; DEU"]]
    aliases = Table.from_rows("aliases.csv", ["alias", "region"], rows)
    keys = ["Andes", "Norway", "EU28", "NA"]
    assert matched(keys, aliases=aliases) == ["PER ECU", "aggregate", "FRA DEU", "NAM"]


def test_faulty_aliases():
    with pytest.raises(EmisGridError, match=r"row 1: 'Perru' .* Did you mean 'Peru'"):
        matched(["X"], aliases=Table.from_rows("a", ["alias", "region"], [["X", "Perru"]]))
    with pytest.raises(EmisGridError, match="needs the columns 'alias'"):
        matched(["X"], aliases=Table.from_rows("a", ["from", "to"], []))


def test_country_name():
    assert [country_name(key) for key in ("PER", "bo", "USSR", "x")] == ["Peru", "Bolivia", "", ""]


def test_choose_key():
    def table(*keys):
        return Table.from_rows("t", ["where", "value"], [[key, 1] for key in keys])

    layer = {"pop": ["1", "2"], "NAME": ["Peru", "Ecuador"], "ISO_A3": ["PER", "ECU"]}
    assert choose_key(layer, None) == "ISO_A3"
    assert choose_key(layer, table("Peru", "Ecuador")) == "NAME"
    provinces = {**PROVINCES.attributes, "code": PROVINCES.keys}
    assert choose_key(provinces, table("Texas", "Georgia", "Florida")) == "code"  # two Floridas
    assert choose_key(provinces, table("USA", "GEO", "URY")) == "adm0_a3"
