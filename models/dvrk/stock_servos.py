"""The servo gains that the dVRK has shipped for a PSM Classic.

They come from the history of sawControllersPID-PSM in jhu-dvrk/sawIntuitiveResearchKit. The dVRK moved its position
loops from the joints to the actuators in January 2023.
"""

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
