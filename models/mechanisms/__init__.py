"""The kinds of arm that psmlab knows, each described by data. `description` says what that data is."""

from .description import MECHANISMS, Mechanism, mechanism_named
from .ecm import ECM
from .mtm import MTML, MTMR
from .psm import PSM

__all__ = ["ECM", "MECHANISMS", "MTML", "MTMR", "PSM", "Mechanism", "mechanism_named"]
