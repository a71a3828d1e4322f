"""Closed-loop runs: sampled as deployed, ideal, and sweeps over many starts."""

from nclbf_sym.runs.baseline import smooth_baseline
from nclbf_sym.runs.results import OUTCOMES, Run, Simulation, Sweep
from nclbf_sym.runs.simulation import simulate
from nclbf_sym.runs.sweeps import sweep
from nclbf_sym.runs.traces import Trace

__all__ = [
    "OUTCOMES",
    "Run",
    "Simulation",
    "Sweep",
    "Trace",
    "simulate",
    "smooth_baseline",
    "sweep",
]
