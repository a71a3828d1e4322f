"""Reading obstacles."""

from collections.abc import Callable, Iterator
from typing import Any

from nclbf_sym.problem import limits, values
from nclbf_sym.problem.mistakes import Mistake, Mistakes, at_most, shown
from nclbf_sym.problem.model import Box, Obstacle, Vector
from nclbf_sym.problem.parser import parse_region
from nclbf_sym.problem.plant import Names
from nclbf_sym.problem.values import Table

_UNBOUNDED = (
    "an obstacle that leaves out {} is unbounded (as a position-only obstacle is for a plant with "
    "velocities), and no ball or ellipsoid encloses it; bound every state, for example with a box "
    "that spans the velocities that can occur, or model the plant with its velocity as the input"
)


def read_obstacles(value: object, names: Names, mistakes: Mistakes) -> dict[int, Obstacle]:
    """The obstacles that could be read, by their number."""
    entries = [value] if isinstance(value, dict) else value
    if not isinstance(entries, list):
        mistakes.add("obstacles", "needs one [[obstacles]] section for each obstacle")
        return {}
    if len(entries) > limits.MAX_OBSTACLES:
        mistakes.attempt("obstacles", at_most, len(entries), limits.MAX_OBSTACLES, "obstacles")
        return {}
    scope = names.constants
    readers: dict[str, Callable[[Any], object]] = {
        "center": lambda v: values.vector(_in_every_state(v, names), names.states, scope),
        "radius": lambda v: values.positive(v, scope),
        "shape": lambda v: values.definite_matrix(v, names.states, scope),
        "box": lambda v: _box(v, names),
        "region": lambda v: parse_region(values.expression_text(v), names.regions),
        "eta1": lambda v: values.positive(v, scope),
        "eta2": lambda v: values.constant(v, scope),
        "w": lambda v: values.positive(v, scope, or_zero=True),
        "gain": lambda v: _gain(v, names),
    }
    obstacles = {}
    for count, entry in enumerate(entries, 1):
        key = f"obstacles[{count}]"
        given = values.table(entry, key, mistakes, values.OBSTACLE_KEYS)
        fields: Table = {k: mistakes.attempt(f"{key}.{k}", readers[k], v) for k, v in given.items()}
        # After a misspelt key, saying that it is missing too would only add noise.
        is_whole = isinstance(entry, dict) and len(given) == len(entry)
        causes = list(_conflicts(fields, names)) if is_whole else []
        for cause in causes:
            mistakes.add(key, cause)
        if is_whole and not causes and all(field is not None for field in fields.values()):
            obstacles[count] = Obstacle(**fields)
    return obstacles


def _in_every_state(value: object, names: Names) -> object:
    if isinstance(value, list) and 0 < len(value) < len(names.states):
        missing = shown(", ".join(names.states[len(value) :]))
        counts = f"covers {len(value)} of the {len(names.states)} states"
        raise Mistake(f"{counts}; {_UNBOUNDED.format(missing)}")
    return value


def _box(value: object, names: Names) -> Box:
    sides = _in_every_state(value, names)
    return values.each(sides, names.states, "state", lambda v: values.interval(v, names.constants))


def _gain(value: object, names: Names) -> Vector:
    if isinstance(value, list) and len(value) != 1:
        return values.each(
            value,
            names.inputs or [""] * len(value),
            "input",
            lambda v: values.positive(v, names.constants),
        )
    single = value[0] if isinstance(value, list) else value
    return (values.positive(single, names.constants),) * len(names.inputs)


def _conflicts(fields: Table, names: Names) -> Iterator[str]:
    sizes = fields.keys() & {"radius", "shape"}
    if len(sizes) == 2:
        yield "has both radius (a ball) and shape (an ellipsoid); keep one"
    if "eta2" in fields and "w" in fields:
        yield "has both eta2 and w, but each fixes the other; keep one"
    if "center" in fields:
        if not sizes:
            yield "has a center but no size; add radius (a ball) or shape (an ellipsoid)"
    elif sizes:
        yield f"has a {min(sizes)} but no center; add one"
    elif not fields.keys() & {"box", "region"}:
        yield "describes no set; give center and radius, center and shape, box, or region"
    elif fields.get("region") is not None:
        used = {symbol.name for symbol in fields["region"].free_symbols}
        if missing := [name for name in names.states if name not in used]:
            yield _UNBOUNDED.format(shown(", ".join(missing)))
