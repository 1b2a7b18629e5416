"""The map and the table follow each other."""

import pytest
from docking import CONTROL, Key
from qgis.core import QgsCoordinateReferenceSystem
from qgis.PyQt.QtTest import QTest


def test_a_click_picks_the_region_under_it(peru):
    peru.stroke((-78.5, -1))  # Quito, in a cell that Peru shares
    assert peru.page.regions.currentText() == "Ecuador (ECU)"
    peru.type("3")
    assert peru.value(-77, -2) == 3
    peru.stroke((-75.5, -4.5))
    assert peru.page.regions.currentText() == "Peru (PER)" and peru.value(-77, -2) == 1
    peru.stroke((-82, -17))
    assert "No region touches" in peru.page.explanation.toPlainText()


def test_selection_and_highlight_go_both_ways(squares):
    squares.stroke((0.5, 0.5), (1.5, 0.5))
    assert {(i.row(), i.column()) for i in squares.table.selectedIndexes()} == {(0, 0), (0, 1)}
    assert squares.colour(1.2, 0.8) != squares.colour(1.2, -0.8)
    squares.press(Key.Key_A, CONTROL)
    assert squares.colour(1.2, 0.8) == squares.colour(1.2, -0.8)
    before = squares.table.grab().toImage()
    squares.mouse("Move", 1.5, -0.5)
    assert squares.table.grab().toImage() != before
    before = squares.canvas.grab().toImage()
    squares.table.entered.emit(squares.index(0.5, -0.5))
    assert squares.canvas.grab().toImage() != before


def test_zoom_goes_both_ways(peru):
    peru.choose(cell_size="0.25")
    peru.look_at(-72, -17, -70, -15)
    middle = peru.table.indexAt(peru.table.viewport().rect().center())
    assert abs(middle.row() - peru.index(-71, -16).row()) <= 1
    peru.cell(-79.1, -6.1)
    assert peru.canvas.extent().contains(-79.1, -6.1)
    peru.click("region")
    assert peru.canvas.extent().contains(-81, -18) and peru.canvas.extent().contains(-69, -1)
    peru.press(Key.Key_J, CONTROL)
    assert peru.canvas.extent().height() < 3 and peru.canvas.extent().contains(-79.1, -6.1)


def test_the_preview_follows_a_small_edit(squares):
    before = squares.colour(0.2, 0.8), squares.colour(1.2, 0.8), squares.colour(2.2, 0.8)
    squares.weigh(0.5, 0.5, "1.3")
    assert squares.colour(0.2, 0.8).lightness() < before[0].lightness()
    assert squares.colour(1.2, 0.8).lightness() > before[1].lightness()
    assert squares.colour(2.2, 0.8) == before[2]
    squares.click(squares.dock.preview)
    assert squares.colour(0.2, 0.8) == squares.canvas.canvasColor()


def test_an_earlier_result_does_not_show_through_the_preview(squares):
    squares.run()
    squares.canvas.setRenderFlag(True)
    squares.until(lambda: squares.colour(0.2, 0.8).lightness() < 200)
    squares.weigh(0.5, 0.5, "0")
    assert squares.colour(0.2, 0.8).lightness() > 240


def test_a_stroke_is_one_step_and_stays_in_its_region(squares):
    squares.page.value.setText("4")
    squares.click("brush")
    squares.look_at(-1, -2, 4, 2)
    squares.stroke((-0.5, 0.5), (2.5, 0.5))
    assert squares.preview.ravel().tolist() == pytest.approx([40, 40, 15, 10, 10, 15])
    squares.mouse("ButtonPress", 0.5, -0.5)
    assert squares.value(0.5, -0.5) == 4
    QTest.keyClick(squares.canvas, Key.Key_Escape)
    squares.mouse("ButtonRelease", 0.5, -0.5)
    assert squares.value(0.5, -0.5) == 1
    squares.click("undo")
    assert squares.texts() == [["1", "1"], ["1", "1"]] and not squares.document.history.canUndo()


def test_a_stroke_that_leaves_no_weight_is_refused_whole(squares):
    squares.page.value.setText("0")
    squares.click("brush")
    squares.stroke((0.5, 0.5), (1.5, 0.5), (1.5, -0.5), (0.5, -0.5))
    assert "no weight" in squares.message and squares.texts() == [["1", "1"], ["1", "1"]]


def test_on_a_projected_and_rotated_canvas(squares):
    squares.canvas.setDestinationCrs(QgsCoordinateReferenceSystem("EPSG:3857"))
    squares.canvas.setRotation(30)
    squares.click("region")
    degree = 111_319.49
    squares.stroke((1.5 * degree, -0.5 * degree))
    squares.type("7")
    assert squares.texts() == [["1", "1"], ["1", "7"]]
    heavy, light = (squares.colour(x * degree, -0.8 * degree) for x in (1.2, 0.8))
    assert heavy.lightness() < light.lightness() - 30


def test_closing_the_dock_clears_the_map(squares):
    squares.dock.close()
    assert squares.canvas.mapTool() is None
    assert squares.colour(0.2, 0.8) == squares.canvas.canvasColor()
