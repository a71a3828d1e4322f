"""The main job: derive, verify, simulate and export one problem."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import sympy as sp

from nclbf_sym.claims import Verification, verify
from nclbf_sym.derivation import Derivation, derive
from nclbf_sym.errors import ProblemError
from nclbf_sym.problem import Problem, dumps
from nclbf_sym.report.wording import tally
from nclbf_sym.runs import Simulation, Sweep, simulate, sweep

Progress = Callable[[int, int, str], None]

MAP_WORK = 3e8  # operations that the map of outcomes may cost: a second or two
MAP_STARTS = range(16, 401)
SEVERITY = (0, 3, 1, 2)  # exit statuses, from best to worst


@dataclass(frozen=True, kw_only=True)
class Study:
    derivation: Derivation
    verification: Verification
    simulation: Simulation | None
    sweep: Sweep | None  # the random starts behind the map of outcomes
    failure: Exception | None  # what stopped the simulation or the sweep

    @property
    def title(self) -> str:
        problem = self.derivation.problem
        return problem.name or Path(problem.source).stem or "Unnamed problem"

    @property
    def warnings(self) -> list[str]:
        batches = filter(None, (self.simulation, self.sweep))
        found = list(dict.fromkeys(warning for batch in batches for warning in batch.warnings))
        if self.failure:
            missing = "the random starts" if self.simulation else "the closed loop"
            cause = " ".join(str(self.failure).split()) or type(self.failure).__name__
            found.append(f"{missing} could not be simulated: {cause:.500}")
        return found

    @property
    def exit_status(self) -> int:
        """The worse of the verification and the runs. The random starts only inform."""
        if self.simulation:
            runs = self.simulation.exit_status
        else:
            runs = 2 if isinstance(self.failure, ProblemError) else 3
        return max(self.verification.exit_status, runs, key=SEVERITY.index)

    @property
    def tallies(self) -> list[str]:
        batches = (self.simulation, "run"), (self.sweep, "random start")
        return [tally(batch.counts, noun) for batch, noun in batches if batch]

    @property
    def outcomes(self) -> Counter[str]:
        """Of the runs and the random starts together."""
        batches = filter(None, (self.simulation, self.sweep))
        return Counter(run.outcome for batch in batches for run in batch.runs)

    def to_json(self) -> dict[str, Any]:
        return self.verification.to_json() | {
            "exit_status": self.exit_status,
            "runs": self.simulation.to_json()["runs"] if self.simulation else [],
            "sweep": self.sweep.to_json() if self.sweep else None,
            "warnings": self.warnings,
            "derivation": self.derivation.to_json(),
            "problem": dumps(self.derivation.problem),
        }


def study(problem: Problem, *, timeout: float = 10.0, progress: Progress | None = None) -> Study:
    derivation = derive(problem)
    verification = verify(derivation, timeout=timeout, progress=progress)
    simulation = outcomes = failure = None
    try:
        simulation = simulate(derivation, progress=progress)
        if starts := _map_size(derivation, simulation):
            outcomes = sweep(derivation, starts, progress=progress)
    except Exception as error:  # the verdicts are worth a report even so
        failure = error
    return Study(
        derivation=derivation,
        verification=verification,
        simulation=simulation,
        sweep=outcomes,
        failure=failure,
    )


def _map_size(derivation: Derivation, simulation: Simulation) -> int:
    """How many random starts the work allows, by a count and so the same on every machine."""
    problem = derivation.problem
    duration = max([float(problem.horizon) / 4, *(run.time for run in simulation.runs)])
    steps = duration / float(problem.sample_time or 0.001)
    plant = sum(sp.count_ops(entry) for entry in (*problem.f, *problem.g) if entry != 0)
    cost = 4 * plant + len(derivation.law.steps) + len(problem.states) * len(problem.obstacles)
    starts = min(int(MAP_WORK / max(steps * cost, 1)), MAP_STARTS[-1])
    return starts if starts in MAP_STARTS else 0
