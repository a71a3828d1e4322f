"""How the time to decide the paper's assumptions grows with states and obstacles.

Times are those of the claims themselves, as multiples of importing sympy, z3 and scipy.optimize.
"""

import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import sympy as sp

from nclbf_sym import Obstacle, Problem, load, make_problem, verify

EXAMPLES = Path(__file__).parent.parent / "examples"
ASSUMPTIONS = [
    "well-defined", "equilibrium", "input-rank", "eta1", "eta2", "disjoint", "enclosure",
    "barrier-drift", "lyapunov-drift", "lyapunov-detectable", "barrier-detectable",
]  # fmt: skip


def pendulum_chain(count: int, gravity: float, spring) -> Problem:
    angles, rates, torques = (sp.symbols(f"{name}1:{count + 1}") for name in "awu")
    accelerations = [
        gravity * sp.sin(angles[k])
        - rates[k] / 10
        + sum(spring(angles[j] - angles[k]) for j in (k - 1, k + 1) if 0 <= j < count)
        + torques[k]
        for k in range(count)
    ]
    return make_problem(
        [*angles, *rates],
        dynamics=[*rates, *accelerations],
        inputs=torques,
        domain=[(-3, 3)] * count + [(-5, 5)] * count,
    )


def field(count: int) -> Problem:
    x, y, u, v = sp.symbols("x y u v")
    centers = [(3 * (k % 10) - 13.5, 3 * (k // 10) - 13.5) for k in range(count)]
    return make_problem(
        [x, y],
        dynamics=[-x + sp.sin(y) + u, -y + v],
        inputs=[u, v],
        domain=[(-16, 16)] * 2,
        obstacles=[Obstacle(center=center, radius=0.6) for center in centers],
    )


def import_seconds() -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", "import sympy, z3, scipy.optimize"], check=True)
    return time.perf_counter() - start


def main() -> None:
    unit = min(import_seconds() for _ in range(3))
    print(f"the imports take {unit:.2f} s")
    problems = {
        "linear": load(EXAMPLES / "linear.toml"),
        "friction": load(EXAMPLES / "friction.toml"),
        "10 hanging pendulums": pendulum_chain(10, -9.81, lambda twist: twist),
        "10 inverted pendulums": pendulum_chain(10, 9.81, lambda twist: twist),
        "10 hanging pendulums, sine springs": pendulum_chain(10, -9.81, sp.sin),
        "10 obstacles": field(10),
        "100 obstacles": field(100),
    }
    spent = {}
    for name, problem in problems.items():
        claims = verify(problem).claims
        core = [claim for claim in claims if claim.name in ASSUMPTIONS]
        spent[name] = [sum(claim.seconds for claim in part) for part in (core, claims)]
        ratios = "assumptions {:.2f} x, all {:.2f} x".format(*(t / unit for t in spent[name]))
        print(f"{name}: {ratios}", dict(Counter(claim.verdict for claim in core)), flush=True)
    few, many = spent["10 obstacles"], spent["100 obstacles"]
    print(
        f"100 obstacles over 10: assumptions {many[0] / few[0]:.1f} x, all {many[1] / few[1]:.1f} x"
    )


if __name__ == "__main__":
    main()
