"""Building the matrix in a background task."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Callable

import numpy as np
from qgis.core import QgsTask

from ...plugin.algorithms.base import tr
from ...plugin.core.errors import Cancelled, EmisGridError
from ...plugin.core.geometry.regions import Features, Regions
from ...plugin.core.progress import Progress, stage, watching
from ...plugin.core.spreading.allocation import Allocation, allocate
from ...plugin.core.spreading.editing import LiveMatrix, check_editable
from ...plugin.core.spreading.matrix import Matrix
from ...plugin.core.spreading.shares import make_shares
from ...plugin.core.spreading.weights import Weights
from ...plugin.inventory.job import Job, TotalsChoice, names_of
from ...plugin.inventory.matrices import FeatureChoice
from ...plugin.totals.names.countries import countries_of, country_name
from ...plugin.totals.names.matching import match_keys
from ...plugin.totals.names.region_names import RegionNames
from ...plugin.totals.table import Table
from ...plugin.totals.weighting.matrices import read_matrix
from ...plugin.totals.weighting.weight_edits import WeightEdits
from ...plugin.totals.weighting.weights import read_weights
from ..guard import describe, guarded
from .inputs import Inputs


@dataclass(eq=False)
class Shown:
    """A matrix that the dock can show."""

    title: str
    live: LiveMatrix
    names: RegionNames
    labels: list[str]
    """What people call each region."""
    regions: Regions | None = None
    allocation: Allocation | None = None
    """Without the edits; None if there are no totals."""

    def show_band(self, band: int) -> None:
        if self.allocation is not None:
            self.live.spread(self.allocation.by_region[band])


@dataclass(frozen=True)
class Geometry:
    """The costly part, which a change of totals leaves alone."""

    signature: tuple[object, ...]
    features: Features
    key: str
    regions: Regions
    matrix: Matrix


@dataclass(eq=False)
class Built:
    main: Shown
    geometry: Geometry | None
    totals: TotalsChoice
    edits: WeightEdits
    """Those that the task applied."""
    strays: list[int] = field(default_factory=list)
    """Their rows that reach no cell."""
    other: Shown | None = None
    partners: dict[int, int] = field(default_factory=dict)
    """For a region of the main matrix, the same region in the other."""
    problems: list[str] = field(default_factory=list)
    """Why the totals or the other matrix are missing."""

    def weights(self, edits: WeightEdits) -> Weights | None:
        if not len(edits):
            return None
        return read_weights(edits.table(), self.main.names, self.totals.aliases)

    def find_strays(self, edits: WeightEdits) -> list[int]:
        weights = self.weights(edits)
        if weights is None:
            return []
        unknown = np.setdiff1d(np.arange(len(edits)), weights.row)
        return sorted([*unknown.tolist(), *self.main.live.unreached(weights).tolist()])


class BuildTask(QgsTask):
    """It holds no layer and no widget, so either may go while it runs."""

    def __init__(
        self,
        inputs: Inputs,
        edits: WeightEdits,
        known: Geometry | None,
        done: Callable[[BuildTask], None],
    ) -> None:
        super().__init__(tr("EmisGrid: building the matrix"), QgsTask.Flag.CanCancel)
        self._inputs, self._edits, self._known = inputs, edits, known
        self.done: Callable[[BuildTask], None] | None = done
        self.built: Built | None = None
        self.error = ""
        self.columns: tuple[str, ...] = ()
        """Of the totals, as our own reader finds them."""

    def run(self) -> bool:
        try:
            with watching(lambda: self._progress(0)):
                self.built = self._build()
        except Cancelled:
            pass
        except Exception as error:
            self.error = describe(error)
        return True  # QGIS would announce a failure a second time

    @guarded
    def finished(self, result: bool) -> None:
        if self.done is not None:
            self.done(self)

    def _progress(self, fraction: float) -> None:
        if self.isCanceled():
            raise Cancelled
        if 100 * fraction >= self.progress() + 0.5:
            self.setProgress(100 * fraction)

    def _build(self) -> Built:
        inputs, progress = self._inputs, self._progress
        choice = inputs.totals(stage(progress, 0, 0.02))
        self.columns = choice.table.columns if choice.table else ()
        opened, geometry = inputs.table("matrix", stage(progress, 0.02, 0.6)), None
        if opened is not None:
            main = _opened(opened, inputs.vectors["matrix"].name)
        else:
            geometry = self._geometry(choice, stage(progress, 0.02, 0.8))
            names = names_of(geometry.regions)
            live = LiveMatrix(geometry.matrix)
            main = Shown(tr("Computed"), live, names, _labels(names), geometry.regions)
        progress(0.85)
        built = Built(main, geometry, choice, self._edits)
        try:
            _give_totals(main, choice, geometry)
        except EmisGridError as error:
            built.problems.append(str(error))
        progress(0.9)
        if len(self._edits):
            main.live.apply(built.weights(self._edits))
            built.strays = built.find_strays(self._edits)
        try:
            self._compare(built, stage(progress, 0.92, 1))
        except Cancelled:
            raise
        except EmisGridError as error:
            built.problems.append(str(error))
        progress(1)
        return built

    def _geometry(self, totals: TotalsChoice, progress: Progress) -> Geometry:
        inputs, known = self._inputs, self._known
        setup = inputs.setup
        signature = setup.regions, inputs.grid, inputs.proxy, setup.proxy, setup.proxy_field
        if known and known.signature[0] == signature[0]:
            features = known.features
        else:
            features, known = inputs.features("regions", stage(progress, 0, 0.05)), None
        if totals.table is None:
            self.columns = tuple(features.attributes)
        job = Job(features, inputs.setup.key, totals, inputs.grid, inputs.proxy).with_key()
        if known and known.key == job.key:
            if known.signature == signature:
                return known
            regions = known.regions
        else:
            regions = job.regions(stage(progress, 0.05, 0.2))
        check_editable(job.grid.around(regions))
        if "proxy" in inputs.vectors:
            found = inputs.features("proxy", stage(progress, 0.2, 0.2))
            job = replace(job, proxy=FeatureChoice(found, setup.proxy_field))
        matrix = job.matrix(regions, stage(progress, 0.2, 1))
        return Geometry(signature, features, job.key, regions, matrix)

    def _compare(self, built: Built, progress: Progress) -> None:
        table = self._inputs.table("other", progress)
        if table is None:
            return
        other = built.other = _opened(table, self._inputs.vectors["other"].name)
        matching = match_keys(other.names.keys, built.main.names, built.totals.aliases)
        for region, members in enumerate(matching.members):
            if len(members) == 1:
                built.partners[members[0]] = region
                other.labels[region] = built.main.labels[members[0]]
        if built.totals.table is not None and built.main.allocation is not None:
            _give_totals(other, built.totals, None)


def _opened(table: Table, title: str) -> Shown:
    matrix = read_matrix(table)
    names = RegionNames(matrix.keys)
    return Shown(title, LiveMatrix(matrix), names, _labels(names))


def _give_totals(shown: Shown, choice: TotalsChoice, geometry: Geometry | None) -> None:
    if geometry is None:
        totals = choice.for_names(shown.names)
    else:
        totals = choice.for_regions(geometry.regions, geometry.features)
    shown.allocation = allocate(make_shares(shown.live.matrix), totals)
    shown.show_band(0)


def _labels(names: RegionNames) -> list[str]:
    """The layer's own names, or else the countries' if all keys are their codes."""
    fields = [name for name in names.attributes if "name" in name.lower()]
    coded = all(len(key) <= 3 or not key.isalpha() or key.isupper() for key in names.keys)
    coded |= 2 * sum(key.isupper() or key.isdigit() for key in names.keys) > len(names.keys)
    if fields and coded:
        texts = names.attributes[min(fields, key=lambda name: (name.lower() != "name", len(name)))]
        return [text or key for text, key in zip(texts, names.keys)]
    if all(len(key) == 3 and key.isupper() and countries_of(key) for key in names.keys):
        return [country_name(key) or key for key in names.keys]
    return list(names.keys)
