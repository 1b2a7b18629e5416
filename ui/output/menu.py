"""The More menu: weights in and out, the run as a command, and the set-up as a recipe."""

from __future__ import annotations

from pathlib import Path
from typing import Callable

from qgis.core import QgsProject, QgsVectorLayer
from qgis.PyQt.QtWidgets import QApplication, QFileDialog, QMenu, QWidget

from ...plugin.algorithms.base import tr
from ...plugin.algorithms.layers import table_of
from ...plugin.core.errors import EmisGridError
from ...plugin.formats.tabular.tables import is_table_file, read_table
from ...plugin.totals.weighting.weight_edits import WeightEdits
from ..guard import guarded
from ..model.document import Document
from .commands import check_portable, make_call
from .files import save_table
from .recipe import save_recipe


class ExchangeMenu(QMenu):
    def __init__(self, document: Document, parent: QWidget) -> None:
        super().__init__(parent)
        self._document = document
        self._entry(self, "import", tr("Import Weights…"), self._import)
        self._entry(self, "export", tr("Export Weights…"), self._export)
        self._entry(self, "clear", tr("Clear All Weights"), self._clear)
        self.addSeparator()
        commands = self.addMenu(tr("Copy as Command"))
        self._entry(commands, "shell", tr("For qgis_process"), self._copy_shell)
        self._entry(commands, "python", tr("For Python"), self._copy_python)
        self._entry(self, "recipe", tr("Save as Recipe…"), self._save_recipe)

    def _entry(self, menu: QMenu, name: str, text: str, slot: Callable[[], None]) -> None:
        action = menu.addAction(text)
        action.setObjectName(f"emisgrid_{name}")
        action.triggered.connect(slot)

    def _tell(self, text: str) -> None:
        self._document.told.emit(text, False)

    def _ask(self, title: str, kinds: str, name: str = "") -> Path | None:
        """A file to open, or with a `name`, one to write."""
        dialog = QFileDialog(self.parentWidget(), title, QgsProject.instance().homePath(), kinds)
        if name:
            dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
            dialog.setDefaultSuffix(Path(name).suffix[1:])
            dialog.selectFile(name)
        else:
            dialog.setFileMode(QFileDialog.FileMode.ExistingFile)
        path = Path(dialog.selectedFiles()[0]) if dialog.exec() else None
        dialog.deleteLater()
        return path

    @guarded
    def _import(self) -> None:
        kinds = tr("Tables (*.csv *.tsv *.txt *.xlsx *.gpkg);;All files (*)")
        if path := self._ask(tr("Import Weights"), kinds):
            if is_table_file(path):
                table = read_table(path)
            elif (layer := QgsVectorLayer(str(path), path.name)).isValid():
                table = table_of(layer, name=path.name)
            else:
                raise EmisGridError(tr("'{}' is not a table. Choose a CSV file.").format(path.name))
            edits = WeightEdits.from_table(table)
            self._document.replace_weights(edits, tr("import weights"))
            if not (self._document.built and self._document.built.strays):
                text = tr("Rows of weights imported: {:,}. They replace the earlier ones.")
                self._tell(text.format(len(edits)))

    @guarded
    def _export(self) -> None:
        if path := self._ask(
            tr("Export Weights"), tr("Tables (*.csv *.tsv *.xlsx)"), "weights.csv"
        ):
            edits = self._document.edits
            save_table(path, edits.table())
            self._tell(tr("Rows of weights written to {}: {:,}.").format(path.name, len(edits)))

    @guarded
    def _clear(self) -> None:
        if len(self._document.edits):
            self._document.replace_weights(WeightEdits(), tr("clear all weights"))

    def _copy(self, python: bool) -> None:
        call = make_call(self._document)
        check_portable(call)
        QApplication.clipboard().setText(
            f"import processing\n{call.python()}\n" if python else call.shell()
        )
        self._tell(tr("The command is on the clipboard."))

    @guarded
    def _copy_shell(self) -> None:
        self._copy(python=False)

    @guarded
    def _copy_python(self) -> None:
        self._copy(python=True)

    @guarded
    def _save_recipe(self) -> None:
        if path := self._ask(tr("Save as Recipe"), tr("Recipes (*.toml)"), "recipe.toml"):
            save_recipe(self._document, path)
            self._tell(tr("The recipe is saved as {}.").format(path.name))
