"""Local dynamics: one law that every point of a regular grid obeys."""

from estimators.model.dynamics.local.domain import Domain
from estimators.model.dynamics.local.dynamics import LocalDynamics
from estimators.model.dynamics.local.law import Law
from estimators.model.dynamics.local.long_range import LongRangeLaw
from estimators.model.dynamics.local.stencil import StencilLaw

__all__ = ["Domain", "Law", "LocalDynamics", "LongRangeLaw", "StencilLaw"]
