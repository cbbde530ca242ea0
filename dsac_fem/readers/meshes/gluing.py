"""Making CAD bodies that touch or overlap share their common parts, before they are meshed."""

from typing import Any

from ...errors import InputError


def glue(gmsh: Any, may_overlap: bool) -> None:
    """Each piece of an entity stays in its physical groups. Only OpenCASCADE can cut bodies."""
    model = gmsh.model
    present = set(model.getEntities()) & set(model.occ.getEntities())
    bodies = present & set(model.getEntities(model.getDimension()))
    if len(bodies) < 2:
        return
    groups = {
        (dim, number, model.getPhysicalName(dim, number)): [
            (dim, abs(int(tag))) for tag in model.getEntitiesForPhysicalGroup(dim, number)
        ]
        for dim, number in model.getPhysicalGroups()
    }
    named = {entity for members in groups.values() for entity in members}
    given = sorted(bodies | (named & present), reverse=True)
    periodic = _periodic_entities(model)
    # Left to remove the originals itself, gmsh renumbers uncut faces and loses track of them.
    results, origins = model.occ.fragment(given, [], removeObject=False, removeTool=False)
    pieces = dict(zip(given, origins, strict=True))
    cut = [piece for body in bodies for piece in pieces[body]]
    if len(set(cut)) < len(cut) and not may_overlap:
        raise InputError("its bodies overlap, where a hole may be meant", "join")
    kept = set(results).union(*origins)
    model.occ.remove([entity for entity in given if entity not in kept], recursive=True)
    model.occ.synchronize()
    if _periodic_entities(model) < periodic:
        raise InputError(
            "gluing the bodies undoes a Periodic command; put BooleanFragments before it in the "
            "script",
            "join",
        )
    model.removePhysicalGroups()
    for (dim, number, name), members in groups.items():
        tags = {tag for entity in members for _, tag in pieces.get(entity, [entity])}
        model.addPhysicalGroup(dim, sorted(tags), number, name)
    if set(model.occ.getEntities()) != present:
        model.mesh.clear()  # what a script has meshed is of the bodies as they were


def _periodic_entities(model: Any) -> int:
    return sum(model.mesh.getPeriodic(dim, [tag])[0] != tag for dim, tag in model.getEntities())
