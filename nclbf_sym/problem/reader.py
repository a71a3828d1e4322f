"""From a file, its text or its tables to a Problem, with every mistake reported at once."""

import os
from collections.abc import Callable
from typing import Any

import sympy as sp

from nclbf_sym.problem import limits, values
from nclbf_sym.problem.mistakes import Mistake, Mistakes, at_most, shown
from nclbf_sym.problem.model import LAWS, Box, Problem, Vector
from nclbf_sym.problem.obstacles import read_obstacles
from nclbf_sym.problem.placement import check_goal, check_starts
from nclbf_sym.problem.plant import Names, read_plant
from nclbf_sym.problem.text import parse_toml, read_text
from nclbf_sym.problem.values import Table

_SECTIONS = ("dynamics", "parameters", "domain", "goal", "limits", "obstacles")
_SETTINGS = {"controller": values.CONTROLLER_KEYS, "simulation": values.SIMULATION_KEYS}


def load(path: str | os.PathLike[str]) -> Problem:
    """Read a problem file. Raises ProblemError, with a line for each mistake."""
    source = os.fspath(path)
    return loads(read_text(source), source)


def loads(text: str, source: str = "") -> Problem:
    """Read the text of a problem file; `source` names it in messages."""
    return read_document(parse_toml(text, source), source)


def read_document(document: Table, source: str = "") -> Problem:
    mistakes = Mistakes(source)
    mistakes.attempt("format", _check_format, document.get("format", 1))
    mistakes.raise_any()
    document = values.table(document, "", mistakes, (*values.TOP_KEYS, *_SECTIONS, *_SETTINGS))
    name = document.get("name", "")
    if not isinstance(name, str):
        mistakes.add("name", f"needs text in quotes, not {values.describe(name)}")
    names, plant = read_plant(document, mistakes)
    domain = _domain(document.get("domain", {}), names, mistakes)
    goal = _goal(document.get("goal", {}), names, mistakes)
    bounds = _limits(document.get("limits", {}), names, mistakes)
    obstacles = read_obstacles(document.get("obstacles", []), names, mistakes)
    settings = _settings(document, names, mistakes)
    if goal is not None:
        check_goal(goal, domain, obstacles, names.states, mistakes)
    check_starts(settings.get("starts") or (), obstacles, names.states, mistakes)
    mistakes.raise_any()
    assert goal is not None
    return Problem(
        **plant,
        **settings,
        domain=tuple(domain.values()),
        goal=goal,
        limits=bounds,
        obstacles=tuple(obstacles.values()),
        name=name,
        source=source,
    )


def _check_format(value: object) -> None:
    if type(value) is int and 1 < value < 10**9:
        raise Mistake(f"this file has format {value}, and this version reads format 1; upgrade")
    if isinstance(value, bool) or value not in (1, "1", "1.0"):
        raise Mistake("must be 1, or left out")


def _domain(value: object, names: Names, mistakes: Mistakes) -> Table:
    """The intervals that could be read, in state order."""
    given = values.table(value, "domain", mistakes, names.states)
    if missing := [name for name in names.states if name not in given]:
        example = f"under [domain], write {shown(missing[0])} = [low, high]"
        mistakes.add("domain", f"no interval for {shown(', '.join(missing))}; {example}")
    read = {
        name: mistakes.attempt(f"domain.{shown(name)}", values.interval, v, names.constants)
        for name, v in given.items()
    }
    return {name: read[name] for name in names.states if read.get(name)}


def _goal(value: object, names: Names, mistakes: Mistakes) -> Vector | None:
    if isinstance(value, list):
        return mistakes.attempt("goal", values.vector, value, names.states, names.constants)
    given = values.table(value, "goal", mistakes, names.states)
    goal = tuple(
        mistakes.attempt(
            f"goal.{shown(name)}", values.constant, given.get(name, 0), names.constants
        )
        for name in names.states
    )
    is_whole = isinstance(value, dict) and len(given) == len(value) and None not in goal
    return goal if is_whole else None


def _limits(value: object, names: Names, mistakes: Mistakes) -> Box | None:
    free = (-sp.oo, sp.oo)
    if isinstance(value, dict):
        for name in (key for key in value if key in names.states):
            cause = "is a state, and only inputs have limits; avoid states with [[obstacles]]"
            mistakes.add(f"limits.{shown(name)}", cause)
        value = {key: ends for key, ends in value.items() if key not in names.states}
    read = {
        name: mistakes.attempt(
            f"limits.{shown(name)}", values.interval, v, names.constants, open_ends=True
        )
        for name, v in values.table(value, "limits", mistakes, names.inputs or None).items()
    }
    bounds = tuple(read.get(name) or free for name in names.inputs)
    return None if all(ends == free for ends in bounds) else bounds


def _settings(document: Table, names: Names, mistakes: Mistakes) -> Table:
    def positive(value: object) -> sp.Expr:
        return values.positive(value, names.constants)

    def lyapunov(value: object) -> object:
        if isinstance(value, list):
            return values.definite_matrix(value, names.states, names.constants)
        return values.choice(value, ("norm", "lqr"), " or a matrix")

    readers: dict[str, Callable[[Any], object]] = {
        "law": lambda value: values.choice(value, LAWS),
        "lyapunov": lyapunov,
        "starts": lambda value: _starts(value, names),
    }
    return {
        key: mistakes.attempt(f"{section}.{key}", readers.get(key, positive), value)
        for section, keys in _SETTINGS.items()
        for key, value in values.table(document.get(section, {}), section, mistakes, keys).items()
    }


def _starts(value: object, names: Names) -> tuple[Vector, ...]:
    if not isinstance(value, list) or not all(isinstance(start, list) for start in value):
        example = shown(", ".join(names.states))
        raise Mistake(f"needs a list of states, each in its own brackets: [[{example}], ...]")
    at_most(len(value), limits.MAX_LISTED_STARTS, "starts (a sweep takes more)")
    labels = [f"start {count}" for count in range(1, len(value) + 1)]
    return values.each(
        value, labels, "start", lambda start: values.vector(start, names.states, names.constants)
    )
