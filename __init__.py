"""EmisGrid turns emission totals by region into gridded maps."""

from __future__ import annotations

from typing import Any


def classFactory(iface: Any) -> Any:
    """Return the plugin. QGIS calls this; nothing else is imported until it does."""
    from .ui.plugin import EmisGridPlugin

    return EmisGridPlugin(iface)
