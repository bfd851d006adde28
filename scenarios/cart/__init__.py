"""The parts of a scene that stand for the patient cart: where each arm is mounted, and the endoscope."""
