"""Active inference against PID as an unknown payload grows. Neither is told of it, nor uses a model."""

from psmlab.analysis import measure
from psmlab.sim import Imperfections, run

print("payload (kg)   tip RMS (mm): pid   active-inference")
for payload in (0.0, 0.1, 0.2, 0.4):
    settings = {"arm": "identified", "backend": "fast", "imperfections": Imperfections(payload=payload)}
    pid = measure(run("crown", "pid", gains={"gravity": False}, **settings))
    inference = measure(run("crown", "active-inference", **settings))
    print(f"{payload:12.1f} {pid.tip_rms_mm:19.3f} {inference.tip_rms_mm:18.3f}")
