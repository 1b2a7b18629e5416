"""Charts as inline SVG. Their colours come from the page's style, so they follow its theme."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...core.quantities.balance import amount
from .pages import Html, tag

_WIDTH, _HEIGHT = 460, 320
_LEFT, _RIGHT, _TOP, _FOOT = 62, 28, 26, 44
_SERIES = ("first", "second")
_SPOT = 4  # pixels: the points of a scatter plot that fall this close are drawn as one


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    log: bool = False
    """Then `low` and `high`, and all values, are logarithms."""

    @staticmethod
    def around(label: str, *values: Sequence[float] | np.ndarray) -> Axis:
        """From one round number to another, holding all the values."""
        known = np.concatenate(values).astype(float)
        known = known[np.isfinite(known)]
        low, high = (known.min(), known.max()) if len(known) else (0.0, 1.0)
        if high - low <= 1e-9 * abs(high):
            low, high = low - (abs(low) or 1) / 10, high + (abs(high) or 1) / 10
        step = Axis(label, low, high).step
        return Axis(label, math.floor(low / step) * step, math.ceil(high / step) * step)

    @property
    def step(self) -> float:
        rough = (self.high - self.low) / 6
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * m for m in (1, 2, 5, 10) if power * m >= rough * 0.999)
        return max(step, 1) if self.log else step

    def ticks(self) -> list[tuple[float, str]]:
        step = self.step
        numbers = range(math.ceil(self.low / step - 1e-9), math.floor(self.high / step + 1e-9) + 1)
        values = [10.0 ** (n * step) if self.log else n * step for n in numbers]
        plain = all(value == 0 or 1e-3 <= abs(value) < 1e6 for value in values)
        return [(n * step, _tick(value, plain)) for n, value in zip(numbers, values)]


def _tick(value: float, plain: bool) -> str:
    if plain or value == 0:
        return amount(value, 6)
    digits, power = f"{value:.5e}".split("e")
    return f"{digits.rstrip('0').rstrip('.')}e{int(power)}"


@dataclass(frozen=True)
class Frame:
    across: Axis
    up: Axis
    left: int = _LEFT
    height: int = _HEIGHT

    def x(self, value: float | np.ndarray) -> np.ndarray:
        part = (np.asarray(value) - self.across.low) / (self.across.high - self.across.low)
        return np.round(self.left + part * (_WIDTH - self.left - _RIGHT), 1)

    def y(self, value: float | np.ndarray) -> np.ndarray:
        part = (np.asarray(value) - self.up.low) / (self.up.high - self.up.low)
        return np.round(self.height - _FOOT - part * (self.height - _FOOT - _TOP), 1)

    def line(
        self, x: Sequence[float] | np.ndarray, y: Sequence[float] | np.ndarray, kind: str
    ) -> Html:
        points = " ".join(f"{a},{b}" for a, b in zip(self.x(np.array(x)), self.y(np.array(y))))
        return tag("polyline", points=points, class_=kind)

    def svg(self, marks: Sequence[Html], key: Sequence[str] = (), *, scaled: bool = True) -> Html:
        """The marks on their axes. `key` names the series; without `scaled`, y has no ticks."""
        across, up, foot = self.across, self.up, self.height - _FOOT
        parts = []
        for value, text in across.ticks():
            parts.append(self.line([value] * 2, [up.low, up.high], "rule"))
            parts.append(_text(text, self.x(value), foot + 16, "middle"))
        for value, text in up.ticks() if scaled else ():
            parts.append(self.line([across.low, across.high], [value] * 2, "rule"))
            parts.append(_text(text, self.left - 6, self.y(value) + 4, "end"))
        parts.append(_text(across.label, (self.left + _WIDTH - _RIGHT) / 2, foot + 36, "middle"))
        parts.append(_text(up.label, 0, 12, "start"))
        names = [tag("tspan", f"\u25cf {_cut(n)}", class_=c, dx=12) for n, c in zip(key, _SERIES)]
        parts.append(tag("text", *names, x=_WIDTH - _RIGHT, y=12, text_anchor="end"))
        box = f"0 0 {_WIDTH} {self.height}"
        label = " against ".join(filter(None, (up.label, across.label)))
        return tag("svg", *parts, *marks, viewBox=box, class_="chart", role="img", aria_label=label)


def _text(text: str, x: object, y: object, anchor: str) -> Html:
    return tag("text", text, x=x, y=y, text_anchor=anchor)


def _cut(name: str) -> str:
    most = 15 if name.isupper() else 19
    return name if len(name) <= most else name[: most - 1].rstrip() + "…"


def scatter(x: np.ndarray, y: np.ndarray, x_label: str, y_label: str) -> Html:
    """Positive values on logarithmic axes, with the line on which they would be equal.

    The axes span at most eight decades; smaller values are drawn at their edge.
    """
    if not len(x):
        return Html()
    x, y = np.log10(x), np.log10(y)
    high = math.floor(max(x.max(), y.max())) + 1
    low = max(math.floor(min(x.min(), y.min())), high - 8)
    frame = Frame(Axis(x_label, low, high, log=True), Axis(y_label, low, high, log=True))
    column, row = (
        np.rint(place(np.maximum(values, low)) / _SPOT).astype(int)
        for place, values in ((frame.x, x), (frame.y, y))
    )
    counts = np.bincount(row * _WIDTH + column)
    spots = np.flatnonzero(counts)
    shade = np.rint(4 * np.log(counts[spots]) / math.log(max(counts.max(), 2))).astype(int)
    marks = []
    for level in np.unique(shade).tolist():
        places = (divmod(spot, _WIDTH) for spot in spots[shade == level].tolist())
        path = "".join(f"M{across * _SPOT} {down * _SPOT}h0" for down, across in places)
        opacity = 0.3 + 0.175 * level if len(x) > 200 else 0.9
        marks.append(tag("path", d=path, class_="spots first", opacity=f"{opacity:.2f}"))
    return frame.svg([*marks, frame.line([low, high], [low, high], "guide")])


def histogram(
    edges: np.ndarray, heights: np.ndarray, x_label: str, y_label: str, guides: Sequence[float] = ()
) -> Html:
    frame = Frame(Axis.around(x_label, edges), Axis.around(y_label, heights, [0]))
    x, y, floor = frame.x(edges), frame.y(heights), frame.y(0)
    path = "".join(
        f"M{a} {floor}V{top}H{max(b - 0.8, a):.1f}V{floor}z" for a, b, top in zip(x, x[1:], y)
    )
    lines = [frame.line([at] * 2, [0, frame.up.high], "guide") for at in guides]
    return frame.svg([tag("path", d=path, class_="bars first"), *lines])


def curves(
    x: np.ndarray,
    series: Mapping[str, np.ndarray],
    x_label: str,
    y_label: str,
    *,
    steps: bool = False,
) -> Html:
    """A line for each series; `x` rises. With `steps`, `x` has the edges between the values."""
    frame = Frame(
        Axis(x_label, float(x[0]), float(x[-1])), Axis.around(y_label, *series.values(), [0])
    )
    marks = []
    for values, kind in zip(series.values(), _SERIES):
        across, up = (np.repeat(x, 2)[1:-1], np.repeat(values, 2)) if steps else (x, values)
        marks.append(frame.line(across[np.isfinite(up)], up[np.isfinite(up)], f"curve {kind}"))
    return frame.svg(marks[::-1], list(series) if len(series) > 1 else ())


def ranges(names: Sequence[str], series: Mapping[str, np.ndarray], label: str) -> Html:
    """A row for each name. A series has shape (names, 3): a dot, and the ends of its line."""
    if not names:
        return Html()
    across = Axis.around(label, *(values.ravel() for values in series.values()), [0])
    height = _TOP + _FOOT + (12 + 6 * len(series)) * len(names)
    frame = Frame(across, Axis("", len(names) - 0.5, -0.5), 140, height)
    marks = [_text(_cut(name), 132, frame.y(row) + 4, "end") for row, name in enumerate(names)]
    for number, (values, kind) in enumerate(zip(series.values(), _SERIES)):
        shift = 0.3 * (number - (len(series) - 1) / 2)
        for row in np.flatnonzero(np.isfinite(values).all(axis=1)).tolist():
            dot, *ends = values[row]
            marks.append(frame.line(ends, [row + shift] * 2, f"curve {kind}"))
            marks.append(
                tag("circle", cx=frame.x(dot), cy=frame.y(row + shift), r=3.2, class_=kind)
            )
    return frame.svg(marks, list(series) if len(series) > 1 else (), scaled=False)
