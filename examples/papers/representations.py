"""One pose by DH tables and by products of exponentials."""

from psmlab.models import load_arm
from psmlab.models.toolbox.representations import modified_dh, product_of_exponentials, standard_dh

arm, q = load_arm("blender"), [0.3, -0.2, 0.15, 1.0, 0.5, -0.4]
for name, model in {
    "modified DH": modified_dh(arm),
    "modified DH, by the parallelogram": modified_dh(arm, parallelogram=True),
    "standard DH": standard_dh(arm),
    "exponentials, space form": product_of_exponentials(arm, "space"),
    "exponentials, body form": product_of_exponentials(arm, "body"),
}.items():
    print(f"{name:36} differs by {abs(model.forward_kinematics(q) - arm.forward_kinematics(q)).max():.1e}")
print("Screws (w, v) in the space form; the pitch has three:\n", product_of_exponentials(arm).screws.round(5) + 0)
