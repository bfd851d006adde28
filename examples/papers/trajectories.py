"""Each kind of trajectory, planned and run. `psmlab plan KIND` plots its position, velocity and acceleration."""

from psmlab.analysis import measure
from psmlab.scenarios import Arc, JointSpline, Line, PointToPoint, TipSpline, Waypoints
from psmlab.sim import run

move = {"points": [(0, 0, -0.1), (0.04, 0, -0.12)], "tilts": [(0, 0, 0), (20, 0, 60)]}
for label, scenario in {
    "cubic, ending in motion": PointToPoint(timing="cubic", end_velocity=(0.2, 0, 0, 0, 0, 0)),
    "quintic": PointToPoint(timing="quintic"),
    "LSPB": PointToPoint(timing="lspb"),
    "spline in joint space": JointSpline(),
    "spline of the tip": TipSpline(),
    "screw interpolation": Waypoints(**move, interpolation="screw"),
    "decoupled interpolation": Waypoints(**move, interpolation="decoupled"),
    "arc": Arc(sweep=180),
    "line with a jaw profile": Line(jaw=(0, 1, 0)),
}.items():
    metrics = measure(run(scenario, backend="fast"))
    print(f"{label:26} {metrics.duration_s:4.1f} s, tip within {metrics.tip_max_mm:.4f} mm")
