"""The named sets of nodes and of elements, and the surfaces."""

import functools
from collections import Counter, defaultdict
from collections.abc import Iterator

from .bodies import Assembly, Body
from .cards import Card

Key = tuple[str, str]  # the names of a body and of a set in it, in upper case


class Sets:
    """Labels that the deck does not define are passed over, as Abaqus does in ranges."""

    def __init__(self, assembly: Assembly) -> None:
        self._assembly = assembly
        self._bodies = assembly.named
        self.unknown: set[str] = set()
        self.internal: set[Key] = set()  # sets of elements that only serve to define a surface
        self._spellings: dict[Key, str] = {}
        self.members: dict[str, dict[Key, list[int]]] = {
            "NSET": defaultdict(list),
            "ELSET": defaultdict(list),
        }
        self.node_surfaces: dict[Key, list[int]] = defaultdict(list)
        self.faces: dict[Key, list[list[int]]] = defaultdict(list)
        for keywords in (("NODE", "ELEMENT"), ("NSET", "ELSET"), ("SURFACE",)):
            for body in assembly.bodies:
                for card in body.cards:
                    if card.keyword in keywords:
                        self._add(body, card)

    def name(self, key: Key) -> str:
        """With the name of its instance before it, if another body has a set of that name."""
        body, name = key
        is_shared = body and self._uses[name] > 1
        return f"{self._bodies[body].name}." * bool(is_shared) + self._spellings[key]

    @functools.cached_property
    def _uses(self) -> Counter[str]:
        return Counter(name for _, name in self._spellings)

    @functools.cached_property
    def _of_surfaces(self) -> set[str]:
        cards = (c for body in self._assembly.bodies for c in body.cards if c.keyword == "SURFACE")
        return {row[0].upper().rpartition(".")[2] for card in cards for row in card.rows()}

    def _key(self, body: Body, name: str) -> Key:
        key = body.name.upper(), name.upper()
        self._spellings.setdefault(key, name)
        return key

    def _add(self, body: Body, card: Card) -> None:
        options = card.options
        if card.keyword == "NODE" and "NSET" in options:
            nodes = [body.nodes[label] for label in body.labels[card]]
            self.members["NSET"][self._key(body, options["NSET"])] += nodes
        elif card.keyword == "ELEMENT" and "ELSET" in options:
            elements = [body.elements[label] for label in body.labels[card]]
            self.members["ELSET"][self._key(body, options["ELSET"])] += elements
        elif card.keyword in self.members:
            key = self._key(body, card.required(card.keyword))
            if "INTERNAL" in options and key[1] in self._of_surfaces:
                self.internal.add(key)
            listed = self._listed(self._owner(options.get("INSTANCE", ""), body), card)
            self.members[card.keyword][key] = list({*self.members[card.keyword][key], *listed})
        elif card.keyword == "SURFACE" and "NAME" in options:
            self._add_surface(self._owner("", body), card, self._key(body, options["NAME"]))

    def _add_surface(self, body: Body, card: Card, key: Key) -> None:
        """Analytical surfaces, intersections and differences make no boundary."""
        how = (card.options.get("COMBINE") or card.options.get("TYPE", "ELEMENT")).upper()
        for row in card.rows():
            if how == "NODE":
                self.node_surfaces[key] += self._find(body, "NSET", row[0])
            elif how == "ELEMENT":
                for element in self._find(body, "ELSET", row[0]):
                    self.faces[key] += self._faces(element, [*row, ""][1].upper())
            elif how == "UNION":
                for reference in row:
                    self.faces[key] += self._named(self.faces, *self._split(body, reference))

    def _owner(self, instance: str, body: Body) -> Body:
        if instance.upper() in self._bodies and instance:
            return self._bodies[instance.upper()]
        parts = self._assembly.bodies[:-1]
        # A lone part needs no assembly around it.
        return parts[0] if len(parts) == 1 and not body.nodes else body

    def _listed(self, body: Body, card: Card) -> Iterator[int]:
        if card.keyword == "NSET" and "ELSET" in card.options:
            for element in self._find(body, "ELSET", card.options["ELSET"]):
                yield from self._assembly.elements[element][1]
        labels = body.nodes if card.keyword == "NSET" else body.elements
        for row in card.rows():
            if "GENERATE" in card.options:
                first, last, step = (int(item or 1) for item in [*row, "", ""][:3])
                span = range(first, last + 1, step or 1)
                shorter = span if len(span) < len(labels) else labels
                yield from (labels[k] for k in shorter if k in span and k in labels)
            else:
                for reference in row:
                    yield from self._find(body, card.keyword, reference)

    def _find(self, body: Body, keyword: str, reference: str) -> list[int]:
        """What a label or the name of a set stands for. Either may follow an instance and a dot."""
        body, reference = self._split(body, reference)
        if reference.isdecimal():
            labels = body.nodes if keyword == "NSET" else body.elements
            return [labels[int(reference)]] if int(reference) in labels else []
        return self._named(self.members[keyword], body, reference) if reference else []

    def _split(self, body: Body, reference: str) -> tuple[Body, str]:
        instance, _, rest = reference.partition(".")
        if rest and instance.upper() in self._bodies:
            return self._bodies[instance.upper()], rest
        return body, reference

    def _named[T](self, known: dict[Key, list[T]], body: Body, name: str) -> list[T]:
        for key in ((body.name.upper(), name.upper()), ("", name.upper())):
            if key in known:
                return known[key]
        self.unknown.add(name)
        return []

    def _faces(self, element: int, label: str) -> list[list[int]]:
        """EDGE on a shell, and no label on a continuum element, pick the faces that are free."""
        kind, nodes = self._assembly.elements[element]
        if label != "EDGE" and (label or kind.is_shell):
            return [[nodes[k] for k in kind.face(label)]]
        faces = ([nodes[k] for k in face] for face in kind.faces())
        return [face for face in faces if self._face_counts[frozenset(face)] == 1]

    @functools.cached_property
    def _face_counts(self) -> Counter[frozenset[int]]:
        return Counter(
            frozenset(nodes[k] for k in face)
            for kind, nodes in self._assembly.elements
            for face in kind.faces()
        )
