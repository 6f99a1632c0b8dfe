"""The room from above, as SVG."""

from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np

from dansf_audio.simulation.geometry import Geometry, PlacedArray
from dansf_audio.simulation.receivers import rotate
from dansf_audio.simulation.shoebox import Real

_WIDTH, _MOST_HEIGHT, _MARGIN, _LEGEND = 640, 460, 34, 44
_NODE, _TALKER, _NOISE, _INK, _FAINT = "#2563eb", "#15803d", "#c2410c", "#334155", "#dde3ea"
_LETTER = 7.6  # a letter's mean width, for keeping labels apart
_LONGEST_LABEL = 28


def floor_plan(
    geometry: Geometry, links: Iterable[tuple[Sequence[int], Sequence[int]]] = ()
) -> str:
    """An SVG document. links: pairs of nodes, each given as its columns."""
    plan, room = _Drawing(geometry.box.size), geometry.room
    microphones = np.concatenate([array.receiver.microphones for array in geometry.arrays])
    for link in links:
        ends = [plan.place(microphones[list(node)].mean(axis=0)) for node in link]
        plan.line(ends, _NODE, opacity=0.3, stroke_width=1.5)
        plan.keep_clear(np.linspace(ends[0], ends[1], 20))
    for array in geometry.arrays:
        _draw_array(plan, array)
    for name, path in zip(room.talker_names, geometry.talkers, strict=True):
        points = [plan.place(point) for point in path.values]
        if path.moves:
            plan.line(points, _TALKER, stroke_width=2, stroke_dasharray="5 4")
            plan.keep_clear(map(plan.place, path.at(np.linspace(0, path.times[-1], 100))))
            plan.dot(points[-1], 5, "white", stroke=_TALKER, stroke_width=2)
        plan.dot(points[0], 8, _TALKER)
        plan.name(name, points[0], 8, _TALKER)
    diffuse = []
    for name, source in zip(room.noise_names, geometry.noises, strict=True):
        if source is None:
            diffuse.append(name)
        else:
            plan.diamond(plan.place(source.values[0]), 9)
            plan.name(name, plan.place(source.values[0]), 9, _NOISE)
    plan.legend(f"diffuse noise: {', '.join(diffuse)}" if diffuse else "")
    return plan.finish()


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

    def diamond(self, centre: Real, radius: float) -> None:
        self.line(
            centre + radius * np.array([[1, 0], [0, 1], [-1, 0], [0, -1]]), "none", fill=_NOISE
        )

    def name(self, text: str, centre: Real, radius: float, colour: str) -> None:
        self._names.append((_shortened(text, _LONGEST_LABEL), centre, radius, colour))

    def keep_clear(self, points: Iterable[Real]) -> None:
        self._clear.extend(points)

    def legend(self, note: str) -> None:
        y = self._height - 18
        self.dot(np.array([_MARGIN + 4, y]), 3.5, _NODE)
        self.dot(np.array([_MARGIN + 112, y]), 6, _TALKER)
        self.diamond(np.array([_MARGIN + 182, y]), 7)
        for x, text in [
            (14, "microphone"),
            (124, "talker"),
            (194, "noise"),
            (256, "grid in metres"),
        ]:
            self._text(text, np.array([_MARGIN + x, y + 4]), _INK, "start")
        self._text(_shortened(note, 32), np.array([_WIDTH - _MARGIN, y + 4]), _NOISE, "end")

    def finish(self) -> str:
        """Put each name on the side of its mark where it covers the least."""
        taken = [(centre, np.array([radius, radius])) for _, centre, radius, _ in self._names]
        taken += [(point, np.array([2, 2])) for point in self._clear]
        first, last = self._left + 4, self._left + self._size[0] - 4
        for text, centre, radius, colour in self._names:
            half = np.array([_LETTER * len(text) / 2, 8])
            sides = np.array([[0, -1], [0, 1], [1, 0], [-1, 0]]) * (half + radius + 3) + centre
            if 2 * half[0] < last - first:  # inside the walls, where it fits
                sides[:, 0] = np.clip(sides[:, 0], first + half[0], last - half[0])
            covered = sum(
                np.maximum(half + other - np.abs(sides - middle), 0).prod(axis=1)
                for middle, other in taken
            )
            best = sides[np.argmin(covered + 1e3 * (sides[:, 1] < half[1]))]
            taken.append((best, half))
            self._text(text, best + np.array([0, 4.5]), colour, "middle").set("font-weight", "600")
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
