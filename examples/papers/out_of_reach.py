"""A Block "O" on a wall runs out of dexterous workspace, as Eubel et al. did; and the two remedies."""

from psmlab.common.errors import LimitError
from psmlab.models import load_arm
from psmlab.models.toolbox.workspace import reachable
from psmlab.scenarios import BlockO, fit_scenario

arm, wall = load_arm("identified"), BlockO(rotation=(0, 80, 0), offset=(0, -0.064, -0.09))
print(f"{reachable(arm, wall.sample_poses(1000)).mean():.0%} of its poses are within reach.")
try:
    wall.plan(arm, 100)
except LimitError as error:
    print(error)
print(*wall.replace(relax_orientation=True).plan(arm, 100).notes, sep="\n")
print(*fit_scenario(arm, wall).plan(arm, 100).notes)
