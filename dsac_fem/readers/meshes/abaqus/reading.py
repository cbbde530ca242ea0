"""A deck as a mesh."""

from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from ..data import Block, FileMesh, polygon_blocks
from .bodies import Assembly
from .cards import read_cards
from .elements import Kind
from .sets import Sets

_JOINTS = ("TIE", "EQUATION", "MPC", "CONTACT", "CONTACTPAIR")


def read(path: Path) -> FileMesh:
    cards = read_cards(path)
    assembly = Assembly(cards)
    sets = Sets(assembly)
    raw = FileMesh(assembly.points, _blocks(assembly.elements))
    for key, faces in sets.faces.items():
        raw.marked += polygon_blocks(faces, (sets.name(key),))
    for key, members in sets.members["ELSET"].items():
        if key not in sets.faces and key not in sets.internal:
            raw.marked += _blocks((assembly.elements[k] for k in members), (sets.name(key),))
    for key, nodes in (sets.members["NSET"] | sets.node_surfaces).items():
        raw.point_sets[sets.name(key)] = np.array(nodes, dtype=np.int64)
    if assembly.left_out:
        raw.notes.append(f"left out the elements of type {', '.join(sorted(assembly.left_out))}")
    if (count := sum(bool(body.elements) for body in assembly.bodies)) > 1:
        raw.notes.append(f"kept {count} parts as separate bodies, with no flux between them")
    if joints := sorted({f"*{card.keyword}" for card in cards if card.keyword in _JOINTS}):
        raw.notes.append(f"ignored {', '.join(joints)}, so only shared nodes join cells")
        raw.ties = joints
    if sets.unknown:
        names = ", ".join(sorted(sets.unknown)[:5])
        raw.notes.append(f"ignored sets that are used before they are defined: {names}")
    return raw


def _blocks(
    elements: Iterable[tuple[Kind, list[int]]], groups: tuple[str, ...] = ()
) -> list[Block]:
    by_kind = defaultdict(list)
    for kind, nodes in elements:
        by_kind[kind].append(nodes)
    return [Block(kind.shape, np.array(rows), groups) for kind, rows in by_kind.items()]
