"""Standalone controllers in Python, NumPy and C, and the simulator's kernel."""

from nclbf_sym.codegen.kernel import kernel
from nclbf_sym.codegen.targets import export

__all__ = ["export", "kernel"]
