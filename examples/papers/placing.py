"""Line a printed Block "O" up with the arm, from three of its corners touched with the tip."""

from psmlab.models import load_arm
from psmlab.scenarios import BlockO, place_by_corners

touched = [(-0.010, -0.060, -0.131), (-0.052, 0.038, -0.126), (0.058, -0.024, -0.130)]
placement, misses = place_by_corners(BlockO().corners()[[0, 2, 6]], touched)
print(f"Scale {placement.scale:.3f}; the corners are off by {(1e3 * misses).round(1)} mm.")
print(f"It takes {BlockO(placement=placement).plan(load_arm('identified'), 100).t[-1]:.0f} s.")
