"""Every algorithm explains itself, and its dialog is short."""

import pytest
from reference import algorithms, is_model


@pytest.fixture(scope="module")
def ours(qgis):
    return [algorithm for algorithm in algorithms() if not is_model(algorithm)]


def test_each_has_a_group_an_icon_and_an_example(ours):
    assert len(ours) >= 19
    for algorithm in ours:
        assert algorithm.group() in ("Allocation", "Analysis", "Model input", "Totals")
        assert not algorithm.icon().pixmap(16).isNull()
        assert "<b>Example.</b>" in algorithm.shortHelpString(), algorithm.id()


def test_each_parameter_has_a_label_and_help(ours):
    every = [(a.name(), p) for a in ours for p in a.parameterDefinitions()]
    assert [(name, p.name()) for name, p in every if not (p.description() and p.help())] == []


def test_the_main_dialog_asks_for_little(ours):
    def asked(algorithm):
        inputs = (p for p in algorithm.parameterDefinitions() if not p.isDestination())
        return sum(not p.flags() & p.Flag.FlagAdvanced for p in inputs)

    assert {a.name(): asked(a) for a in ours if asked(a) > 11} == {}


def test_a_dialog_takes_every_kind_of_file_that_it_offers(ours):
    from qgis.core import QgsProcessingContext

    def takes(algorithm, name):
        output = algorithm.parameterDefinition("OUTPUT")
        return output.isSupportedOutputValue(name, QgsProcessingContext())[0]

    offering = {
        algorithm.name(): algorithm.create()
        for algorithm in ours
        if algorithm.parameterDefinition("OUTPUT").type() == "rasterDestination"
        and "*.nc" in algorithm.parameterDefinition("OUTPUT").createFileFilter()
    }
    assert {"inventory", "regrid", "import", "timeprofile"} <= set(offering)
    assert [name for name, own in offering.items() if not takes(own, "map.nc")] == []
    assert takes(offering["inventory"], "wrfchemi_00z_d01")
