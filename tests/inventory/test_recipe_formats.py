"""Recipes that write the files of models and archives."""

import netCDF4
import numpy as np
import pytest
from field_files import YEAR, sphere, wrf_domain
from pytest import approx
from recipes import amounts, layer, table
from shapely.geometry import box

import emisgrid
from emisgrid.plugin.cli import main
from emisgrid.plugin.inventory.recipes.writer import recipe_text
from emisgrid.plugin.inventory.spool import Spool


@pytest.fixture
def recipe(tmp_path):
    return {
        "version": 1,
        "years": 2019,
        "regions": layer(tmp_path / "land.geojson", {"Land": box(9, 49, 11, 51)}),
        "grid": {"cell_size": 0.5},
        "sources": [
            {"name": name, "totals": amounts("t C/yr", Land=carbon)}
            for name, carbon in (("road", 12.011), ("homes", 3 * 12.011))
        ],
    }


def saved(tmp_path, recipe, **output):
    (tmp_path / "r.toml").write_text(recipe_text(recipe | {"output": output}, tmp_path))
    return str(tmp_path / "r.toml")


def test_hemco_with_a_variable_for_each_source(tmp_path, recipe, capsys):
    assert main(["run", saved(tmp_path, recipe, format="hemco")]) == 0
    with netCDF4.Dataset(tmp_path / "r.nc") as file:
        areas = sphere(np.arange(49, 51.1, 0.5), 0.5, 6_371_007.2)
        found = {n: (file[n][0] * areas).sum() * YEAR for n in file.variables if "CO2" in n}
        assert "land.geojson" in file.emisgrid_inputs
    assert found == approx({"CO2_road": 44009, "CO2_homes": 3 * 44009})
    assert f" {tmp_path / 'r.nc'} CO2_road " in (tmp_path / "r_HEMCO_Config.rc").read_text()
    assert "r_HEMCO_Config.rc" in "".join(capsys.readouterr())


def test_wrfchem_on_the_domain_with_a_table_of_species(tmp_path, recipe):
    areas = wrf_domain(tmp_path / "wrfinput_d01")
    species = table(tmp_path / "s.csv", "substance,species,fraction", "CO2,CO2ANT,1")
    recipe["grid"] = {"file": str(tmp_path / "wrfinput_d01")}
    recipe["output"] = {"format": "wrfchem", "species": species}
    notes = emisgrid.run(recipe, tmp_path / "wrfchemi_00z_d01").notes
    with netCDF4.Dataset(tmp_path / "wrfchemi_12z_d01") as file:
        assert (file["E_CO2ANT"][11] * areas).sum() / 1e6 * 8760 == approx(4e6)
    assert any("E_CO2ANT 2019: 48.044 t C/yr before" in note.text for note in notes)


def test_an_archive_format_gets_its_own_grid(tmp_path, recipe):
    emisgrid.run(recipe | {"output": {"format": "ndp058"}}, tmp_path / "gridcar.2019")
    values = np.loadtxt(tmp_path / "gridcar.2019").reshape(180, 360)
    assert values[39:41, 189:191].sum() == approx(values.sum()) == 48.044e-6


def test_a_format_that_cannot_be_written_is_refused_in_the_recipes_words(tmp_path, recipe):
    with pytest.raises(emisgrid.EmisGridError, match=r"^output\.format: .*in grid\.file"):
        emisgrid.run(recipe | {"output": {"format": "wrfchem"}}, tmp_path / "wrfchemi")
    with pytest.raises(emisgrid.EmisGridError, match=r"output\.format"):
        emisgrid.run(recipe, tmp_path / "a.txt")


def test_processing_writes_the_format_and_loads_no_layer(qgis, tmp_path, recipe):
    from running import loaded

    path = tmp_path / "CO2FOS.MRL"
    assert loaded("inventory", RECIPE=saved(tmp_path, recipe, format="giss"), OUTPUT=path) == []
    assert len(path.read_text().splitlines()) == 6483


def test_the_spool_gives_any_window_of_its_blocks(tmp_path):
    values, spool = np.arange(7e5).reshape(7, 100_000), Spool(100_000)
    with spool.open(tmp_path):
        for rows in (range(5), range(5, 7)):
            for field in (1, 0):
                spool.write(field, rows, values[rows.start : rows.stop] * field)
        assert (spool.read(1, range(1, 6), range(3, 9)) == values[1:6, 3:9]).all()
    assert not list(tmp_path.iterdir())


def test_a_recipes_hours_reach_wrfchem(tmp_path, recipe):
    areas = wrf_domain(tmp_path / "wrfinput_d01")
    factors = [f"{hour},{2 * (hour < 12)}" for hour in range(24)]
    recipe["time"] = {"file": table(tmp_path / "t.csv", "hour,factor", *factors), "step": "hour"}
    recipe["time"] |= {"zone": "UTC", "start": "2019-07-01", "end": "2019-07-02"}
    recipe |= {"grid": {"file": str(tmp_path / "wrfinput_d01")}, "output": {"format": "wrfchem"}}
    emisgrid.run(recipe, tmp_path / "wrfchemi_d01_2019-07-01")
    with netCDF4.Dataset(tmp_path / "wrfchemi_d01_2019-07-01") as file:
        moles = (file["E_CO2"][:, 0] * areas).sum(axis=(1, 2)) / 1e6
    assert moles.tolist() == approx([2 * 4e6 / 8760] * 12 + [0] * 12)
