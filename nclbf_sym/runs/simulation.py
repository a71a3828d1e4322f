"""A few runs, with their traces."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from nclbf_sym.derivation import Derivation, derive
from nclbf_sym.errors import ProblemError
from nclbf_sym.problem.model import LAWS, Problem
from nclbf_sym.runs.cautions import cautions
from nclbf_sym.runs.results import Simulation
from nclbf_sym.runs.sampled import sampled_run
from nclbf_sym.runs.setup import prepare
from nclbf_sym.runs.starts import checked_starts, spread_starts

Progress = Callable[[int, int, str], None]


def simulate(
    problem: Problem | Derivation,
    starts: Any = None,
    *,
    sample_time: float | None = None,
    ideal: bool = False,
    horizon: float | None = None,
    law: str | None = None,
    progress: Progress | None = None,
) -> Simulation:
    """Run the closed loop from each start: sampled as deployed, or `ideal`, in continuous time.

    What is left as None comes from the problem. If it has no starts either, a fixed spread over
    the free region is used.
    """
    stated = problem.problem if isinstance(problem, Derivation) else problem
    if law is not None and law not in LAWS:
        raise ProblemError(f"law: {law!r} is not one of {', '.join(LAWS)}", source=stated.source)
    if ideal and sample_time is not None:
        mistake = "sample_time: an ideal run is not sampled; ask for one or the other"
        raise ProblemError(mistake, source=stated.source)
    derivation = derive(problem if law is None or law == stated.law else replace(stated, law=law))
    setup = prepare(derivation, sample_time, horizon, ideal)
    if starts is None and not stated.starts:
        points = spread_starts(derivation, setup)
    else:
        points = checked_starts(derivation, setup, stated.starts if starts is None else starts)
    run_from = partial(sampled_run, setup)
    if ideal:
        from nclbf_sym.runs.ideal import ideal_runner

        run_from = ideal_runner(derivation, setup)
    runs = []
    for done, start in enumerate(points):
        if progress:
            progress(done, len(points), "runs")
        runs.append(run_from(start))
    if progress:
        progress(len(points), len(points), "runs")
    return Simulation(
        runs=tuple(runs),
        warnings=cautions(derivation, setup, runs),
        sample_time=None if ideal else setup.sample_time,
        horizon=setup.horizon,
        states=tuple(map(str, stated.states)),
        inputs=tuple(map(str, stated.inputs)),
    )
