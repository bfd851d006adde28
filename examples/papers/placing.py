"""Register a printed Block "O" to the arm, from three of its corners that were touched with the tip.

The example prints the fitted scale, the residual at each corner, and how long tracing the figure takes. Run it:

    python examples/papers/placing.py
"""

from psmlab.models import load_arm
from psmlab.scenarios import BlockO, place_by_corners

# The tip's positions at corners 0, 2 and 6 of the figure, in m, in the arm's base frame.
touched = [(-0.010, -0.060, -0.131), (-0.052, 0.038, -0.126), (0.058, -0.024, -0.130)]
corners = BlockO().corners()[[0, 2, 6]]

# Fit the rotation, translation and scale that bring the figure's corners nearest to the touched points.
placement, residuals = place_by_corners(corners, touched)
print(f"Scale {placement.scale:.3f}; the corners are off by {(1e3 * residuals).round(1)} mm.")

trajectory = BlockO(placement=placement).plan(load_arm("identified"), 100)  # planned at 100 Hz
print(f"It takes {trajectory.t[-1]:.0f} s.")
