"""The nodes and elements of a deck, with each instance of a part put in its place."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ....errors import InputError
from .cards import Card, numbers
from .elements import Kind, kind_of

_GENERATING = ("NGEN", "NFILL", "NCOPY", "NMAP", "SYSTEM", "ELGEN", "ELCOPY")


@dataclass
class Body:
    """An instance, or what stands outside all of them. Each has labels of its own."""

    name: str
    cards: list[Card]
    placement: Card | None = None
    nodes: dict[int, int] = field(default_factory=dict)  # the number for each label
    elements: dict[int, int] = field(default_factory=dict)
    labels: dict[Card, list[int]] = field(default_factory=dict)  # that each card defines


class Assembly:
    """Nodes and elements are numbered through all bodies. The last body is the outside."""

    def __init__(self, cards: list[Card]) -> None:
        self.bodies = _bodies(cards)
        self.named = {body.name.upper(): body for body in self.bodies}
        self.points = np.empty((0, 3))
        self.elements: list[tuple[Kind, list[int]]] = []
        self.left_out: set[str] = set()
        for body in self.bodies:
            for card in body.cards:
                _require_explicit(card)
            self._add_nodes(body)
            for card in body.cards:
                if card.keyword == "ELEMENT":
                    self._add_elements(body, card)

    def _add_nodes(self, body: Body) -> None:
        given: dict[int, list[float]] = {}
        for card in body.cards:
            if card.keyword == "NODE":
                defined = {int(row[0]): numbers(row[1:], 3) for row in card.rows()}
                body.labels[card] = list(defined)
                given.update(defined)
        body.nodes = {label: number for number, label in enumerate(given, len(self.points))}
        points = np.reshape(list(given.values()), (-1, 3))
        self.points = np.concatenate([self.points, _placed(points, body.placement)])

    def _add_elements(self, body: Body, card: Card) -> None:
        body.labels[card] = []
        if (kind := kind_of(card.required("TYPE"))) is None:
            self.left_out.add(card.options["TYPE"].upper())
            return
        for label, *labels in _element_rows(card, kind):
            nodes = [self._node(body, node) for node in labels]
            if kind.shape == "line":  # the middle node of three stands between the ends
                nodes = [nodes[0], nodes[-1], *nodes[1:-1]]
            body.labels[card].append(int(label))
            body.elements[int(label)] = len(self.elements)
            self.elements.append((kind, nodes))

    def _node(self, body: Body, reference: str) -> int:
        instance, _, label = reference.rpartition(".")
        owner = self.named.get(instance.upper(), body) if instance else body
        return owner.nodes.get(int(label), -1)


def _element_rows(card: Card, kind: Kind) -> Iterator[list[str]]:
    """The label and the nodes of each element, over however many lines they run."""
    row: list[str] = []
    for line, fields in zip(card.lines, card.rows(), strict=True):
        row += filter(None, fields)
        if len(row) > kind.nodes:
            yield row[: kind.nodes + 1]
            row = []
        elif kind.nodes < 10 and not line.endswith(","):
            break
    if row:
        raise InputError(f"element {row[0]} has too few nodes; is the file truncated?")


def _bodies(cards: list[Card]) -> list[Body]:
    outside = current = Body("", [])
    parts: dict[str, Body] = {}
    instances = []
    for card in cards:
        if card.keyword == "PART":
            current = Body(card.required("NAME"), [])
            parts[current.name.upper()] = current
        elif card.keyword == "INSTANCE":
            if (part := parts.get(card.required("PART").upper())) is None:
                raise InputError(f"the part {card.options['PART']} is not defined in the file")
            instances.append(current := Body(card.required("NAME"), list(part.cards), card))
        elif card.keyword in ("ENDPART", "ENDINSTANCE"):
            current = outside
        else:
            current.cards.append(card)
    if current is not outside:
        raise InputError(f"the file is truncated: it ends in the middle of {current.name}")
    return [*(instances or parts.values()), outside]


def _require_explicit(card: Card) -> None:
    is_curvilinear = card.keyword == "NODE" and card.options.get("SYSTEM", "R").upper() != "R"
    if is_curvilinear or (card.keyword in _GENERATING and (card.lines or card.options)):
        name = "NODE, SYSTEM" if is_curvilinear else card.keyword
        raise InputError(
            f"*{name} is not supported; export the mesh with every node and element written out, "
            "in global Cartesian coordinates"
        )


def _placed(points: np.ndarray, placement: Card | None) -> np.ndarray:
    """Shifted by the first data line, and then turned as the second says."""
    rows = list(placement.rows()) if placement else []
    shift, turn = [*rows, [], []][:2]
    points = points + numbers(shift, 3)
    *ends, degrees = numbers(turn, 7)
    if not degrees:
        return points
    from scipy.spatial.transform import Rotation

    start, end = np.reshape(ends, (2, 3))
    axis = (end - start) / np.linalg.norm(end - start)
    return start + Rotation.from_rotvec(degrees * axis, degrees=True).apply(points - start)
