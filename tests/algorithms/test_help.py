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
