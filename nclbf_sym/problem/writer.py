"""Writing a Problem as an ordinary problem file."""

import dataclasses
import re
from collections.abc import Collection, Iterable

import sympy as sp

from nclbf_sym.problem import values
from nclbf_sym.problem.mistakes import Mistakes
from nclbf_sym.problem.model import Problem
from nclbf_sym.problem.printer import to_text

_BARE_KEY = re.compile(r"[A-Za-z0-9_]+")
_BARE_NUMBER = re.compile(r"-?((0|[1-9][0-9]*)(\.[0-9]+)?(e[-+]?[0-9]+)?|inf)")
_DEFAULTS = {field.name: field.default for field in dataclasses.fields(Problem)}
_WIDTH = 100


def dumps(problem: Problem) -> str:
    """The text of a problem file that loads as this problem, the same on every run."""
    mistakes = Mistakes(problem.source)
    text = mistakes.attempt("problem", _document, problem)
    mistakes.raise_any()
    return str(text)


def _document(problem: Problem) -> str:
    states, inputs = [x.name for x in problem.states], [u.name for u in problem.inputs]
    wording = problem.wording
    plant = (problem.states, problem.inputs, problem.f, problem.g, problem.guards)
    if wording is not None and wording.plant == plant:
        parameters, equations = wording.parameters, list(wording.equations)
    else:
        parameters, equations = (), _equations(problem, {*states, *inputs})
    declared = {*states, *inputs, *dict(parameters)}

    def section(header: str, entries: Iterable[tuple[str, object]]) -> str:
        lines = [_line(key, value, declared) for key, value in entries if value is not None]
        return "\n".join([header, *lines]) if lines else ""

    def changed(keys: Iterable[str]) -> list[tuple[str, object]]:
        return [(k, getattr(problem, k)) for k in keys if getattr(problem, k) != _DEFAULTS[k]]

    title = f"name = {_quoted(problem.name)}\n" if problem.name else ""
    bounded = zip(inputs, problem.limits or (), strict=False)
    blocks = [
        f"{title}inputs = [{', '.join(map(_quoted, inputs))}]",
        section("[dynamics]", zip(states, equations, strict=True)),
        section("[parameters]", parameters),
        section("[domain]", zip(states, problem.domain, strict=True)),
        section("[goal]", zip(states, problem.goal, strict=True)) if any(problem.goal) else "",
        section("[limits]", ((u, ends) for u, ends in bounded if ends != (-sp.oo, sp.oo))),
        *(
            section(
                "[[obstacles]]", ((key, getattr(obstacle, key)) for key in values.OBSTACLE_KEYS)
            )
            for obstacle in problem.obstacles
        ),
        section("[controller]", changed(values.CONTROLLER_KEYS)),
        section("[simulation]", changed(values.SIMULATION_KEYS)),
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _equations(problem: Problem, declared: Collection[str]) -> list[str]:
    sides = problem.f + problem.g * sp.Matrix(problem.inputs)
    equations = [to_text(side, declared) for side in sides]
    equations[0] += "".join(f" + 0*({to_text(guard, declared)})" for guard in problem.guards)
    return equations


def _line(key: str, value: object, declared: Collection[str]) -> str:
    start = f"{key if _BARE_KEY.fullmatch(key) else _quoted(key)} = "
    if isinstance(value, sp.MatrixBase):
        value = value.tolist()
    if key == "gain" and isinstance(value, tuple) and len(set(value)) == 1:
        value = value[0]
    line = start + _value(value, declared)
    if (
        len(line) > _WIDTH
        and isinstance(value, list | tuple)
        and isinstance(value[0], list | tuple)
    ):
        return start + "[\n" + "".join(f"    {_value(row, declared)},\n" for row in value) + "]"
    return line


def _value(value: object, declared: Collection[str]) -> str:
    if isinstance(value, list | tuple):
        return "[" + ", ".join(_value(entry, declared) for entry in value) + "]"
    text = value if isinstance(value, str) else to_text(sp.sympify(value, strict=True), declared)
    return text if _BARE_NUMBER.fullmatch(text) else _quoted(text)


def _quoted(text: str) -> str:
    escapes = {'"': '\\"', "\\": "\\\\", "\n": "\\n", "\t": "\\t"}
    plain = (escapes.get(c) or (c if c.isprintable() else f"\\U{ord(c):08x}") for c in text)
    return '"' + "".join(plain) + '"'
