"""Standalone controllers in Python, NumPy and C, and the simulator's kernel."""

from nclbf_sym.codegen.kernel import kernel

__all__ = ["kernel"]
