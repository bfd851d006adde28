"""Compare active inference (Pezzato et al.) with PID, as an unknown payload at the tip grows.

Neither controller knows of the payload, and neither uses a model of the dynamics. The example prints a table of the
tip's RMS error on the crown path. Run it:

    python examples/papers/payload.py
"""

from psmlab.analysis import measure
from psmlab.sim import Imperfections, run

print("payload (kg)   tip RMS (mm): pid   active-inference")
for payload in (0.0, 0.1, 0.2, 0.4):
    settings = {"arm": "identified", "backend": "fast", "imperfections": Imperfections(payload=payload)}
    pid = measure(run("crown", "pid", gains={"gravity": False}, **settings))  # gravity compensation would use the model
    inference = measure(run("crown", "active-inference", **settings))
    print(f"{payload:12.1f} {pid.tip_rms_mm:19.3f} {inference.tip_rms_mm:18.3f}")
