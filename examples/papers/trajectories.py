"""Plan and run each kind of trajectory: point-to-point moves, splines, interpolated poses, an arc and a line.

The example prints the duration and the tip's largest error for each. Run it:

    python examples/papers/trajectories.py

To plot the position, velocity and acceleration of one kind, use `psmlab plan KIND`.
"""

from psmlab.analysis import measure
from psmlab.scenarios import Arc, JointSpline, Line, PointToPoint, TipSpline, Waypoints
from psmlab.sim import run

# Two poses of the tip: positions in m, and tilts from pointing down in degrees about the fixed x, y and z axes.
points = [(0, 0, -0.1), (0.04, 0, -0.12)]
tilts = [(0, 0, 0), (20, 0, 60)]

scenarios = {
    "cubic, ending in motion": PointToPoint(timing="cubic", end_velocity=(0.2, 0, 0, 0, 0, 0)),  # rad/s of yaw
    "quintic": PointToPoint(timing="quintic"),
    "LSPB": PointToPoint(timing="lspb"),  # a linear segment with parabolic blends
    "spline in joint space": JointSpline(),
    "spline of the tip": TipSpline(),
    "screw interpolation": Waypoints(points=points, tilts=tilts, interpolation="screw"),
    "decoupled interpolation": Waypoints(points=points, tilts=tilts, interpolation="decoupled"),
    "arc": Arc(sweep=180),  # degrees
    "line with a jaw profile": Line(jaw=(0, 1, 0)),  # the jaw opens to 1 rad, and closes again
}
for label, scenario in scenarios.items():
    metrics = measure(run(scenario, backend="fast"))
    print(f"{label:26} {metrics.duration_s:4.1f} s, tip within {metrics.tip_max_mm:.4f} mm")
