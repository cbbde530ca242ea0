"""A mesh whose parts are not joined does not run, until `join` says that this is meant."""

from .bodies import count_bodies
from .domain import Domain, FileDomain
from .seams import describe_seams


def fault_of(domain: Domain, name: str, join: bool | None) -> str:
    """What is not joined in the file of that name, and the way out; or nothing. Collective."""
    if join is False:
        return ""
    ties = domain.ties if isinstance(domain, FileDomain) else []
    if seams := describe_seams(domain):
        problem = f"phi does not pass where {seams}"
    elif ties and ((join is None and "*TIE" in ties) or count_bodies(domain) > 1):
        problem = f"phi does not pass through {', '.join(ties)}, but only through shared nodes"
    else:
        return ""
    remedy = (
        "join = true cannot mend this: make a conforming mesh, or set join = false to keep the gaps"
        if join
        else "Set join = true in [mesh] to weld vertices and glue CAD bodies, or join = false if "
        "this is meant"
    )
    return f"{name} is not joined, so {problem}. {remedy}"
