"""Show a path that leaves the dexterous workspace, as Eubel et al. found, and two remedies for that.

The path is a Block "O" on a wall. The example prints why it is refused, and what each remedy changes. Run it:

    python examples/papers/out_of_reach.py
"""

from psmlab.common.errors import LimitError
from psmlab.models import load_arm
from psmlab.models.toolbox.workspace import reachable
from psmlab.scenarios import BlockO, fit_scenario

RATE = 100  # Hz, at which the paths are planned

arm = load_arm("identified")
on_a_wall = BlockO(rotation=(0, 80, 0), offset=(0, -0.064, -0.09))  # tilted by 80 degrees about y; the offset is in m
print(f"{reachable(arm, on_a_wall.sample_poses(1000)).mean():.0%} of its poses are within reach.")
try:
    on_a_wall.plan(arm, RATE)
except LimitError as error:
    print(error)

# The first remedy keeps the positions, and gives up as little of the tool's orientation as it must.
relaxed = on_a_wall.replace(relax_orientation=True)
print(*relaxed.plan(arm, RATE).notes, sep="\n")

# The second remedy shifts the whole path into reach, and shrinks it only if no shift is enough.
fitted = fit_scenario(arm, on_a_wall)
print(*fitted.plan(arm, RATE).notes)
