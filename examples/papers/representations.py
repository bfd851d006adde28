"""Compute one pose of the tip with Denavit-Hartenberg (DH) tables and with products of exponentials.

The example prints how far each form is from psmlab's own forward kinematics, and then the screw axes. Run it:

    python examples/papers/representations.py
"""

from psmlab.models import load_arm
from psmlab.models.toolbox.representations import modified_dh, product_of_exponentials, standard_dh

arm = load_arm("blender")
q = [0.3, -0.2, 0.15, 1.0, 0.5, -0.4]  # the six joints without the jaw, in rad, and in m for the insertion

models = {
    "modified DH": modified_dh(arm),
    "modified DH, by the parallelogram": modified_dh(arm, parallelogram=True),
    "standard DH": standard_dh(arm),
    "exponentials, space form": product_of_exponentials(arm, "space"),
    "exponentials, body form": product_of_exponentials(arm, "body"),
}
for name, model in models.items():
    difference = abs(model.forward_kinematics(q) - arm.forward_kinematics(q)).max()  # over the 4x4 pose's entries
    print(f"{name:36} differs by {difference:.1e}")

screws = product_of_exponentials(arm).screws.round(5) + 0  # adding zero prints -0 as 0
print("Screws (w, v) in the space form; the pitch has three:\n", screws)
