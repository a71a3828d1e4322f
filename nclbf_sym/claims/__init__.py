"""The claims that the guarantee rests on, and their verdicts."""

from nclbf_sym.claims.runner import verify
from nclbf_sym.claims.verdicts import Finding, Verification

__all__ = ["Finding", "Verification", "verify"]
