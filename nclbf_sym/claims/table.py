"""Every claim, in the order in which it is decided."""

from collections.abc import Callable
from dataclasses import dataclass

from nclbf_sym.claims import (
    detectability,
    drift,
    geometry,
    limits,
    plant,
    sample_time,
    sliding,
    stalls,
    traps,
)
from nclbf_sym.claims.verdicts import Finding
from nclbf_sym.problem.model import Problem

SAFETY, CONVERGENCE, BOTH = ("safety",), ("convergence",), ("safety", "convergence")


@dataclass(frozen=True)
class Check:
    name: str
    decide: Callable[..., Finding | list[Finding]]
    supports: tuple[str, ...]
    statement: str
    per_obstacle: bool = False
    needs: tuple[str, ...] = ()  # claims that its argument takes as proved


def checks(problem: Problem) -> list[Check]:
    """The claims that apply to this problem."""
    regular = ("well-defined",)  # a jump in f can hold a run still where f is not zero
    safe = (*regular, "eta1", "eta2", "disjoint", "barrier-drift")
    timed = SAFETY if problem.sample_time is not None else ()
    # fmt: off
    table = [
        Check("well-defined", plant.well_defined, BOTH,
              "f and g are defined and locally Lipschitz"),
        Check("equilibrium", plant.equilibrium, CONVERGENCE,
              "the holding input keeps the plant at the goal and is within any limits"),
        Check("input-rank", plant.input_rank, (),
              "g has full column rank"),
        Check("eta1", geometry.eta1, BOTH,
              "eta1 is large enough for some eta2 to fit", True),
        Check("eta2", geometry.eta2, BOTH,
              "the surface encloses the obstacle and leaves the goal outside", True),
        Check("disjoint", geometry.disjoint, BOTH,
              "no two surfaces meet"),
        Check("enclosure", geometry.enclosure, SAFETY,
              "the obstacle covers the unsafe set", True),
        Check("barrier-drift", drift.barrier_drift, SAFETY,
              "where B_g = 0 in the buffer, B_f <= 0", True),
        Check("input-limits", limits.input_limits, SAFETY,
              "the clipped law never raises B in the buffer", True, ("eta2", "barrier-drift")),
        Check("sample-time", sample_time.sample_time, timed,
              "an input held for one sample never enters an obstacle", False, safe),
        Check("lyapunov-drift", drift.lyapunov_drift, CONVERGENCE,
              "where L_g = 0 outside the buffers, L_f <= 0"),
        Check("lyapunov-detectable", detectability.lyapunov_detectable, CONVERGENCE,
              "a run that stays on L_g = 0 tends to the goal", False, regular),
        Check("barrier-detectable", detectability.barrier_detectable, CONVERGENCE,
              "no run stays on B_g = 0 in the buffer", True, regular),
        Check("no-stall", stalls.no_stall, CONVERGENCE,
              "the closed loop rests nowhere on L_g = 0 but at the goal", False,
              (*regular, "equilibrium")),
        Check("no-trap", traps.no_trap, CONVERGENCE,
              "no rest point on the surface attracts runs", True, ("eta2",)),
        Check("strict-decrease", drift.strict_decrease, (),
              "where L_g = 0, L_f < 0 except at the goal"),
        Check("limits-decrease", limits.limits_decrease, (),
              "the clipped law never raises L outside the buffers", False, ("equilibrium",)),
        Check("sliding-decrease", sliding.sliding_decrease, (),
              "V does not rise while a run slides on the surface", True, ("eta2",)),
        Check("cap-unreachable", sliding.cap_unreachable, (),
              "the free law never carries a run into the near cap", True, ("eta2",)),
        Check("domain-invariant", limits.domain_invariant, (),
              "no run leaves the domain"),
    ]
    # fmt: on
    applies = {
        "disjoint": bool(problem.obstacles),
        "input-limits": problem.limits is not None,
        "limits-decrease": problem.limits is not None,
        "strict-decrease": not problem.obstacles and problem.limits is None,
    }
    return [check for check in table if applies.get(check.name, True)]
