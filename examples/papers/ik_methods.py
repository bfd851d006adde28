"""The numerical IK methods against the closed form, on the crown. Writes ik_methods.png."""

import numpy as np

from psmlab.analysis.pages.plots import legend, panels, styled
from psmlab.models import load_arm
from psmlab.models.toolbox.numerical_ik import METHODS, solve_ik
from psmlab.scenarios import Crown

arm, t = load_arm("blender"), np.linspace(0, 20, 101)
poses = Crown().sample_poses(len(t))
exact = arm.inverse_kinematics(poses)

with styled():
    titles = [
        ("The first pose, from home", "error (rad, m)"),
        ("Steps for each pose", "steps"),
        ("From the closed form", "rad, m"),
    ]
    figure, (history, steps, gap) = panels(titles, columns=3, height=2.6)
    for method in METHODS:
        results = [solve_ik(arm, pose, method=method) for pose in poses]
        history.semilogy(results[0].errors)
        steps.semilogy(t, counts := [len(result.errors) - 1 for result in results])
        gap.semilogy(t, differences := abs([result.q for result in results] - exact).max(axis=1))
        print(f"{method:9} {np.median(counts):4.0f} steps (median); within {differences.max():.0e} of the closed form")
    history.set(xlabel="step", xlim=(0, 30), ylim=(1e-10, 3))
    legend(figure, history.lines, METHODS)
    figure.savefig("ik_methods.png", dpi=110)
