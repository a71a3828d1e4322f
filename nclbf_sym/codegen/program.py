"""The controller as named blocks of steps, the same for every language."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy as sp

from nclbf_sym.codegen.names import Namer
from nclbf_sym.codegen.printer import LONGEST_PRODUCT
from nclbf_sym.derivation import Derivation
from nclbf_sym.derivation.steps import Steps, dot, needed


@dataclass(frozen=True)
class Block:
    """Read `columns` from a row of the table, take `steps`, and `outputs` follow."""

    columns: tuple[sp.Symbol, ...]
    steps: Steps
    outputs: tuple[sp.Expr, ...]
    # Entries of f that can fail to be finite. The law could turn such a one into u = 0.
    guards: tuple[sp.Symbol, ...]


@dataclass(frozen=True, kw_only=True)
class Program:
    """`lyapunov` runs first, and the other blocks of the law may use its steps."""

    names: dict[sp.Symbol, str]  # in the order of definition
    x: str  # the templates' names for the state array, the input array and V
    u: str
    V: str
    columns: tuple[sp.Symbol, ...]  # those that the law reads
    lyapunov: Block
    barrier: Block
    free: Block
    buffer: Block
    plant: Block


def _repeats(values: Iterable[sp.Expr]) -> list[sp.Expr]:
    """The calls, powers and sums that would be computed twice, inner ones first."""
    counts: Counter[sp.Expr] = Counter()

    def visit(e: sp.Expr) -> None:
        if e.is_Atom or e.is_number or e.is_Piecewise:  # a branch may guard its terms
            return
        multiplied = e.is_Pow and e.exp.is_Integer and abs(e.exp) <= LONGEST_PRODUCT
        if e not in counts:
            for part in [e.base] * abs(e.exp) if multiplied else e.args:
                visit(part)
        counts[e] += not (e.is_Mul or multiplied)

    for value in values:
        visit(value)
    return [e for e, count in counts.items() if count > 1]


def _share(values: Sequence[sp.Expr]) -> tuple[Steps, list[sp.Expr]]:
    """Steps that name what the values repeat, and the values in those names."""
    known: dict[sp.Expr, sp.Symbol] = {}
    steps = []
    for e in _repeats(values):
        plain = e.is_Function and len(e.args) == 1 and e.args[0].is_Symbol
        name = f"{e.func.__name__.lower()}_{e.args[0].name}" if plain else f"term{len(steps) + 1}"
        steps.append((sp.Dummy(name, real=True), e.xreplace(known)))
        known[e] = steps[-1][0]
    return tuple(steps), [value.xreplace(known) for value in values]


def build_program(derivation: Derivation, taken: Iterable[str] = ()) -> Program:
    """`taken` holds further names that the target needs for itself."""
    problem, law = derivation.problem, derivation.law
    drift, entries = set(law.terms.f), {entry for row in law.terms.g for entry in row}
    of_plant = {s: v for s, v in law.steps if s in drift | entries and v.atoms(sp.Pow, sp.Function)}
    of_plant |= {s: v for s, v in law.steps if s in drift | entries and v.atoms(sp.Max, sp.Min)}
    shared, values = _share(list(of_plant.values()))
    rewritten = dict(zip(of_plant, values, strict=True))
    steps = (*shared, *((s, rewritten.get(s, v)) for s, v in law.steps))
    first = dict(needed(steps, [law.terms.L]))

    def block(outputs: Sequence[sp.Expr], done: Iterable[sp.Symbol] = first) -> Block:
        own = tuple((s, v) for s, v in needed(steps, outputs) if s not in done)
        read = set().union(*(e.free_symbols for e in [*outputs, *(v for _, v in own)]))
        guards = tuple(s for s, _ in own if s in drift and s in of_plant)
        return Block(tuple(c for c in law.columns if c in read), own, tuple(outputs), guards)

    rows = zip(problem.f, problem.g.tolist(), strict=True)
    plant_steps, rates = _share([f + dot(row, problem.inputs) for f, row in rows])
    barrier, buffer = block([law.terms.B]), block(law.buffer)

    namer, users = Namer(taken), [*problem.states, *problem.inputs]
    names = dict(zip(users, namer.take_all([symbol.name for symbol in users]), strict=True))
    x, u, V = namer.take("x", "state"), namer.take("u", "inputs"), namer.take("V")
    names |= {s: namer.take(s.name) for s in [*law.columns, *(s for s, _ in steps + plant_steps)]}
    return Program(
        names=names,
        x=x,
        u=u,
        V=V,
        columns=tuple(c for c in law.columns if c in barrier.columns or c in buffer.columns),
        lyapunov=block([law.terms.L], done=()),
        barrier=barrier,
        free=block(law.free),
        buffer=buffer,
        plant=Block((), plant_steps, tuple(rates), ()),
    )
