"""The reduced-order model and its three parts: a decoder, dynamics and an observation."""

from estimators.model.decoder import Basis, Decoder, Grid
from estimators.model.dynamics import Dynamics, LinearDynamics
from estimators.model.observation import FixedObservation, MovingObservation
from estimators.model.rom import ROM

__all__ = ["ROM", "Basis", "Decoder", "Dynamics", "FixedObservation", "Grid", "LinearDynamics", "MovingObservation"]
