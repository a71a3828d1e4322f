"""Reading the plant: its names, parameters and equations."""

import graphlib
from dataclasses import dataclass

import sympy as sp

from nclbf_sym.problem import limits, values
from nclbf_sym.problem.affine import split, vanished
from nclbf_sym.problem.algebra import Algebra
from nclbf_sym.problem.mistakes import Mistake, Mistakes, at_most, shown
from nclbf_sym.problem.model import Wording
from nclbf_sym.problem.parser import Scope, parse_expression
from nclbf_sym.problem.tokens import KEYWORDS, is_name, normal, tokenize
from nclbf_sym.problem.values import Table


@dataclass(frozen=True)
class Names:
    states: tuple[str, ...]
    inputs: tuple[str, ...]
    constants: Scope
    regions: Scope


def read_plant(document: Table, mistakes: Mistakes) -> tuple[Names, Table]:
    """The names that the rest of the file may use, and the plant's fields of the Problem."""
    equations = values.table(document.get("dynamics", {}), "dynamics", mistakes, None)
    written = values.table(document.get("parameters", {}), "parameters", mistakes, None)
    inputs = mistakes.attempt("inputs", _input_names, document.get("inputs", [])) or ()
    if not equations:
        mistakes.add(
            "dynamics", 'no equations; under [dynamics], write d/dt of each state: x = "u"'
        )
    if len(equations) > limits.MAX_STATES or len(written) > limits.MAX_PARAMETERS:
        mistakes.attempt("dynamics", at_most, len(equations), limits.MAX_STATES, "states")
        mistakes.attempt("parameters", at_most, len(written), limits.MAX_PARAMETERS, "parameters")
        mistakes.raise_any()
    declared = {"dynamics": tuple(equations), "inputs": inputs, "parameters": tuple(written)}
    if not (_check_names(declared, mistakes) and equations):
        mistakes.raise_any()  # every later message would be about these names again

    states = {name: sp.Symbol(name, real=True) for name in equations}
    controls = {name: sp.Symbol(name, real=True) for name in inputs}
    barred = dict.fromkeys(states, "is a state, but a constant is needed here")
    no_inputs = dict.fromkeys(inputs, "is an input, which can stand only in [dynamics]")
    parameters = _parameters(written, barred | no_inputs, mistakes)
    names = Names(
        tuple(states),
        inputs,
        Scope(parameters, barred | no_inputs),
        Scope(states | parameters, no_inputs),
    )
    if not inputs:
        return names, {}
    scope, symbols = Scope(states | controls | parameters), tuple(controls.values())
    rows = [
        mistakes.attempt(f"dynamics.{shown(name)}", _equation, text, scope, symbols)
        for name, text in equations.items()
    ]
    complete = [row for row in rows if row is not None]
    if len(complete) < len(rows) or None in parameters.values():
        return names, {}
    matrix = sp.ImmutableMatrix([entries for entries, _ in complete])
    for j, name in enumerate(inputs, 1):
        if all(entries[j] == 0 for entries, _ in complete):
            cause = "appears in no equation, or cancels; use it in [dynamics] or remove it"
            mistakes.add("inputs", f"'{shown(name)}' {cause}")
    plant = {
        "states": tuple(states.values()),
        "inputs": symbols,
        "f": matrix[:, :1],
        "g": matrix[:, 1:],
        "guards": vanished(set().union(*(partial for _, partial in complete)), matrix.values()),
    }
    wording = Wording(
        parameters=tuple((name, values.expression_text(v)) for name, v in written.items()),
        equations=tuple(map(values.expression_text, equations.values())),
        plant=tuple(plant.values()),
    )
    return names, plant | {"wording": wording}


def _input_names(value: object) -> tuple[str, ...]:
    names = [value] if isinstance(value, str) else value
    if not (isinstance(names, list) and names and all(isinstance(name, str) for name in names)):
        raise Mistake('name at least one input, above every [section]: inputs = ["u"]')
    at_most(len(names), limits.MAX_INPUTS, "inputs")
    return tuple(map(normal, names))


def _check_names(declared: dict[str, tuple[str, ...]], mistakes: Mistakes) -> bool:
    """Whether all are names, each declared once."""
    homes: dict[str, str] = {}
    for section, names in declared.items():
        for name in names:
            if not is_name(name):
                rule = "use letters, digits and _, a letter first"
                cause = "it joins inequalities" if name in KEYWORDS else rule
                mistakes.add(section, f"'{shown(name)}' cannot be a name; {cause}")
            elif name in homes:
                mistakes.add(section, f"'{shown(name)}' is already declared in {homes[name]}")
            else:
                homes[name] = section
    return len(homes) == sum(map(len, declared.values()))


def _parameters(
    written: Table, barred: dict[str, str], mistakes: Mistakes
) -> dict[str, sp.Expr | None]:
    known: dict[str, sp.Expr | None] = dict.fromkeys(written)
    needs = {}
    for name, value in written.items():
        used = mistakes.attempt(f"parameters.{shown(name)}", _names_in, value)
        if used is not None:
            needs[name] = [other for other in used if other in written]
    sorter = graphlib.TopologicalSorter(needs)
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        circle = shown(" -> ".join(reversed(error.args[1])), 120)
        mistakes.add("parameters", f"circular: {circle}; give one of them a number")
    scope = Scope(known, barred)
    while ready := sorter.get_ready():
        for name in ready:
            if name in needs:
                key = f"parameters.{shown(name)}"
                known[name] = mistakes.attempt(key, values.constant, written[name], scope)
        sorter.done(*ready)
    return known


def _names_in(value: object) -> list[str]:
    tokens = tokenize(values.expression_text(value))
    pairs = zip(tokens, tokens[1:], strict=False)
    return [token.text for token, after in pairs if token.kind == "name" and after.kind != "("]


def _equation(
    value: object, scope: Scope, inputs: tuple[sp.Symbol, ...]
) -> tuple[list[sp.Expr], set[sp.Expr]]:
    algebra = Algebra()
    side = parse_expression(values.expression_text(value), scope, algebra)
    return split(side, inputs, algebra), algebra.partial_operations()
