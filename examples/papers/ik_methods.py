"""Compare the numerical methods of inverse kinematics with the closed form, on poses along the crown path.

The example prints each method's number of steps and its accuracy, and plots them in ik_methods.png. Run it:

    python examples/papers/ik_methods.py
"""

import numpy as np

from psmlab.analysis.reports.plots import legend, panels, styled
from psmlab.models import load_arm
from psmlab.models.toolbox.numerical_ik import METHODS, solve_ik
from psmlab.scenarios import Crown

arm = load_arm("blender")
t = np.linspace(0, 20, 101)  # seconds along the crown
poses = Crown().sample_poses(len(t))
closed_form = arm.inverse_kinematics(poses)

with styled():
    titles = [  # the title of each panel, and the label of its y axis
        ("The first pose, from home", "error (rad, m)"),
        ("Steps for each pose", "steps"),
        ("From the closed form", "rad, m"),
    ]
    figure, (convergence_axes, steps_axes, accuracy_axes) = panels(titles, columns=3, height=2.6)
    for method in METHODS:
        results = [solve_ik(arm, pose, method=method) for pose in poses]  # each search starts from home
        steps = [len(result.errors) - 1 for result in results]
        solutions = np.array([result.q for result in results])
        differences = abs(solutions - closed_form).max(axis=1)

        convergence_axes.semilogy(results[0].errors)
        steps_axes.semilogy(t, steps)
        accuracy_axes.semilogy(t, differences)
        print(f"{method:9} {np.median(steps):4.0f} steps (median); within {differences.max():.0e} of the closed form")
    convergence_axes.set(xlabel="step", xlim=(0, 30), ylim=(1e-10, 3))
    legend(figure, convergence_axes.lines, METHODS)
    figure.savefig("ik_methods.png", dpi=110)
