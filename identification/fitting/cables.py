"""Fitting the effort that bends a joint's electric cable, which an arm file gives as a polynomial in the joint's angle.

A polynomial that is fitted freely to a part of the joint's range goes wild outside that part. So it is written as a
Chebyshev series over the joint's whole range, whose higher terms are assumed to be ever smaller.
"""

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from ...common.arrays import Array
from ...models import Arm
from ...models.friction import CABLE_TERMS

_FIRST_TERM = 0.2
"""The assumed standard deviation of the series' linear term, as a fraction of the joint's effort limit."""
_DECAY = 0.5
"""The assumed size of each term of the series, as a fraction of the one before it."""


def cable_spread(arm: Arm) -> Array:
    """Return the square matrix S by which a fit may change the polynomials of an arm's cables.

    The change of their coefficients is S @ x, where each entry of x is assumed to have a standard deviation of one. The
    constant term of each series does not change, because the drives' offsets have the same effect.
    """
    joints = arm.mechanism.cable_joints
    spread = np.zeros((len(joints) * CABLE_TERMS,) * 2)
    for c, joint in enumerate(joints):
        block = slice(c * CABLE_TERMS, (c + 1) * CABLE_TERMS)
        spread[block, block] = _series_terms(arm, joint)
    return spread


def _series_terms(arm: Arm, joint: int) -> Array:
    """Return a matrix whose column k is the polynomial of term k of the series, at its assumed standard deviation.

    Each polynomial has its highest power first. The column of the constant term is zero.
    """
    terms = np.zeros((CABLE_TERMS, CABLE_TERMS))
    for k in range(1, CABLE_TERMS):
        term = Chebyshev.basis(k, domain=[arm.lower[joint], arm.upper[joint]]).convert(kind=Polynomial)
        terms[-k - 1 :, k] = _FIRST_TERM * _DECAY ** (k - 1) * arm.effort_limit[joint] * term.coef[::-1]
    return terms
