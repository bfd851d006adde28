"""The servo gains that the dVRK has shipped for a PSM Classic and for an MTM.

They come from the history of the sawControllersPID files in jhu-dvrk/sawIntuitiveResearchKit. The dVRK moved its
position loops from the joints to the actuators in January 2023.
"""

from ..mechanisms import MTMR, Mechanism
from ..parameters import Servo

STOCK_SERVOS = {
    "2016": Servo(space="joint", kp=(100, 100, 6000, 4, 4, 4, 4), kd=(3, 3, 80, 0.03, 0.03, 0.03, 0.03)),
    "2021-01": Servo(space="joint", kp=(100, 100, 6000, 4, 4, 4, 4), kd=(3, 3, 200, 0.03, 0.03, 0.03, 0.03)),
    "2021-12": Servo(space="joint", kp=(200, 200, 8000, 6, 6, 6, 6), kd=(9, 9, 300, 0.09, 0.09, 0.09, 0.09)),
    "2023-02": Servo(kp=(200, 200, 8000, 6, 6, 6, 6), kd=(12, 8, 300, 0.09, 0.09, 0.09, 0.09)),
    "2023-08": Servo(),
}
"""The default position-servo gains that the dVRK software has shipped for a PSM Classic.

Each key is the date from which those gains were shipped, such as "2021-12".
"""
_MTM_SERVOS = {
    # The old servo's integral forgot a tenth of its sum in each cycle, so it only added ten times its gain to kp.
    "2016": Servo(
        space="joint",
        kp=(30 + 10, 30 + 10, 30 + 10, 2 + 5, 20, 10, 2.5),
        kd=(1.5, 1.5, 1.5, 0.15, 0.4, 0.3, 0.08),
        ramp_width=(0, 0, 0, 0, 0.35, 0.35, 1),
    ),
    "today": Servo(
        kp=[actuator.kp for actuator in MTMR.actuators],
        kd=[actuator.kd for actuator in MTMR.actuators],
        dead_band=[actuator.dead_band for actuator in MTMR.actuators],
    ),
}
"""The MTM's position servo from 2016 to 2019, and that of dVRK 2.4."""


def stock_servos(mechanism: Mechanism) -> dict[str, Servo]:
    """Return the position servos that the dVRK has shipped for a mechanism, by date. The last is today's."""
    return {"PSM": STOCK_SERVOS, "MTM": _MTM_SERVOS}[mechanism.kind]


def todays_servo(mechanism: Mechanism) -> Servo:
    """Return the position servo that the newest dVRK software ships for a mechanism."""
    return list(stock_servos(mechanism).values())[-1]
