"""The room from above, as SVG."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from dansf_audio.simulation.geometry import Geometry, PlacedArray, PlacedSource
from dansf_audio.simulation.labels import place_labels, text_width
from dansf_audio.simulation.receivers import rotate
from dansf_audio.simulation.shoebox import Real

_WIDTH, _MOST_HEIGHT, _MARGIN, _LEGEND = 640, 460, 34, 60
_NODE, _NOISE, _INK, _FAINT = "#2563eb", "#c2410c", "#334155", "#dde3ea"
_COLOURS = {
    "microphones": _NODE,
    "talkers": "#15803d",
    "noises": _NOISE,
    "loudspeakers": "#7e22ce",
    "alarms": "#be123c",
}
_SHAPES = {  # the other marks are round
    "noises": [[1.1, 0], [0, 1.1], [-1.1, 0], [0, -1.1]],
    "loudspeakers": [[0.9, 0.9], [-0.9, 0.9], [-0.9, -0.9], [0.9, -0.9]],
    "alarms": [[0, -1.1], [1.1, 0.9], [-1.1, 0.9]],
}
_LETTER, _LINE_HEIGHT = 7.6, 16  # a letter's mean width in the legend; a name's height
_LONGEST_LABEL = 28


def floor_plan(
    geometry: Geometry, links: Iterable[tuple[Sequence[int], Sequence[int]]] = ()
) -> str:
    """An SVG document. links: pairs of nodes, each given as its columns."""
    assert geometry.box is not None
    plan = _Drawing(geometry.box.size)
    for link in links:
        ends = [plan.place(geometry.microphones[list(node)].mean(axis=0)) for node in link]
        plan.line(ends, _NODE, opacity=0.3, stroke_width=1.5)
        plan.keep_clear(np.linspace(ends[0], ends[1], 20))
    for array in geometry.arrays:
        _draw_array(plan, array)
    for kind, sources in geometry.sources.items():
        for source in sources:
            _draw_source(plan, kind, source)
    unplaced = [source for source in geometry.all_sources if source.path is None]
    notes = {
        "diffuse noise": [source.name for source in unplaced if source.response is None],
        "measured": [source.name for source in unplaced if source.response is not None],
    }
    plan.legend(
        [kind for kind, sources in geometry.sources.items() if any(each.path for each in sources)],
        "; ".join(f"{title}: {', '.join(names)}" for title, names in notes.items() if names),
    )
    return plan.finish()


def _draw_source(plan: "_Drawing", kind: str, source: PlacedSource) -> None:
    if (path := source.path) is None:
        return
    points, colour = [plan.place(point) for point in path.values], _COLOURS[kind]
    if path.moves:
        plan.line(points, colour, stroke_width=2, stroke_dasharray="5 4")
        plan.keep_clear(map(plan.place, path.at(np.linspace(0, path.times[-1], 100))))
        plan.dot(points[-1], 5, "white", stroke=colour, stroke_width=2)
    radius = 4 if source.wearer else 8
    if source.wearer:  # the head is drawn larger than life
        centre = plan.place(np.asarray(source.wearer.receiver.position))
        points[0] = centre + 19 * (points[0] - centre) / np.linalg.norm(points[0] - centre)
    plan.mark(kind, points[0], radius)
    plan.name(source.name, points[0], radius, colour)


def _draw_array(plan: "_Drawing", array: PlacedArray) -> None:
    centre = plan.place(np.asarray(array.receiver.position))
    offsets = np.array([plan.place(point) for point in array.receiver.microphones]) - centre
    # At room scale a head or an array is a speck, so small ones are drawn larger than life.
    reach = float(np.linalg.norm(offsets, axis=1).max())
    offsets *= max(11 / reach, 1) if reach > 1e-6 else 1
    radius = max(reach, 11)
    if array.is_listener:
        nose = np.array([[0.8, 0.5, 0], [1.7, 0, 0], [0.8, -0.5, 0]]) * radius
        for turn, facing in enumerate(dict.fromkeys(array.facing.values[:, 0])):
            points = centre + rotate(nose, facing)[:, :2] * [1, -1]
            plan.line(points, "none", fill=_NODE, opacity=0.3 if turn else 1)
        plan.dot(centre, radius, "#dbeafe", stroke=_NODE, stroke_width=1.5)
    else:
        plan.dot(centre, 15, "#dbeafe", opacity=0.8)
    for offset in offsets:
        plan.dot(centre + offset, 2.8, _NODE)
    plan.name(array.name, centre, 17, _NODE)


class _Drawing:
    """Coordinates are pixels, y downwards."""

    def __init__(self, size: Real) -> None:
        self._scale = min((_WIDTH - 2 * _MARGIN) / size[0], _MOST_HEIGHT / size[1])
        self._size = size[:2] * self._scale
        self._left = (_WIDTH - self._size[0]) / 2
        self._height = round(self._size[1] + 1.5 * _MARGIN + _LEGEND)
        self._names: list[tuple[str, Real, float, str]] = []
        self._clear: list[Real] = []
        self._root = Element(
            "svg",
            {"font-family": "system-ui, sans-serif", "font-size": "13", "role": "img"},
            xmlns="http://www.w3.org/2000/svg",
            viewBox=f"0 0 {_WIDTH} {self._height}",
        )
        self._add("title").text = "Floor plan"
        self._add("rect", width=_WIDTH, height=self._height, fill="white")
        step = next(step for step in (1, 2, 5, 10) if step * self._scale > 30 or step == 10)
        for axis, shift in enumerate([(0, 18), (-14, 4)]):
            for metres in range(0, int(size[axis]) + 1, step):
                ends = np.array([[0, 0], size[:2]])
                ends[:, axis] = metres
                self.line([self.place(end) for end in ends], _FAINT)
                self._text(str(metres), self.place(ends[0]) + shift, "#64748b", "middle")
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0], [1, 0]]) * size[:2]
        self.line([self.place(corner) for corner in corners], _INK, stroke_width=2.5)

    def place(self, point: Real) -> Real:
        x, y = point[:2] * self._scale
        return np.array([self._left + x, _MARGIN / 2 + self._size[1] - y])

    def line(self, points: Iterable[Real], colour: str, **style: object) -> None:
        path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
        self._add("polyline", points=path, stroke=colour, **{"fill": "none", **style})

    def dot(self, centre: Real, radius: float, fill: str, **style: object) -> None:
        self._add("circle", cx=centre[0], cy=centre[1], r=radius, fill=fill, **style)

    def mark(self, kind: str, centre: Real, radius: float) -> None:
        if kind in _SHAPES:
            self.line(centre + radius * np.array(_SHAPES[kind]), "none", fill=_COLOURS[kind])
        else:
            self.dot(centre, radius, _COLOURS[kind])

    def name(self, text: str, centre: Real, radius: float, colour: str) -> None:
        self._names.append((_shortened(text, _LONGEST_LABEL), centre, radius, colour))

    def keep_clear(self, points: Iterable[Real]) -> None:
        self._clear.extend(points)

    def legend(self, kinds: Sequence[str], note: str) -> None:
        at = np.array([_MARGIN + 4.0, self._height - 34])
        for kind in ("microphones", *kinds):
            self.mark(kind, at, 3.5 if kind == "microphones" else 6)
            self._text(kind.removesuffix("s"), at + np.array([11, 4]), _INK, "start")
            at[0] += 32 + _LETTER * (len(kind) - 1)
        self._text("grid in metres", np.array([_WIDTH - _MARGIN, at[1] + 4]), _INK, "end")
        self._text(_shortened(note, 70), np.array([_MARGIN, at[1] + 24]), _NOISE, "start")

    def finish(self) -> str:
        """Write the names, and join each to its mark by a line if it had to move away."""
        top_left = np.array([self._left, _MARGIN / 2])
        places = place_labels(
            marks=np.array([(*centre, radius) for _, centre, radius, _ in self._names]),
            sizes=np.array([(text_width(text), _LINE_HEIGHT) for text, *_ in self._names]),
            lines=np.reshape(self._clear, (-1, 2)),
            walls=np.array([top_left, top_left + self._size]),
            sheet=np.array([[0, 0], [_WIDTH, top_left[1] + self._size[1]]]),
        )
        for (text, _, _, colour), (centre, leader) in zip(self._names, places, strict=True):
            if leader is not None:
                self.line(leader, colour, stroke_width=0.8)
            label = self._text(text, centre + np.array([0, 4.5]), colour, "middle")
            label.attrib |= {"font-weight": "600", "stroke": "white", "stroke-width": "3"}
            label.attrib |= {"paint-order": "stroke", "stroke-linejoin": "round"}
        return tostring(self._root, encoding="unicode")

    def _text(self, text: str, at: Real, colour: str, anchor: str) -> Element:
        element = self._add("text", x=at[0], y=at[1], fill=colour, text_anchor=anchor)
        element.text = text
        return element

    def _add(self, tag: str, **attributes: object) -> Element:
        written = {
            key.replace("_", "-"): f"{value:.1f}" if isinstance(value, float) else str(value)
            for key, value in attributes.items()
        }
        return SubElement(self._root, tag, written)


def _shortened(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 1]}…"
