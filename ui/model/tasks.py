"""Starting a background task that may outlive the dock, and even the plugin."""

from __future__ import annotations

from types import SimpleNamespace

from qgis.core import QgsApplication, QgsTask


def start_task(task: QgsTask, *needs: object) -> None:
    """Keep the task, and what it needs, from Python's collector until QGIS deletes it.

    QGIS crashes if a cancelled task loses them. The collector cannot see into a Qt property.
    """
    task.setProperty("emisgrid_kept", SimpleNamespace(task=task, needs=needs))
    QgsApplication.taskManager().addTask(task)
