"""From a problem to its barrier function and control laws, exactly."""

from nclbf_sym.derivation.barrier import Barrier
from nclbf_sym.derivation.core import Derivation, derive
from nclbf_sym.derivation.law import Law

__all__ = ["Barrier", "Derivation", "Law", "derive"]
