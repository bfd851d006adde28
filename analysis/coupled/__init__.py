"""The stability and the transparency of a teleoperation: the hand, the master, the law, the PSM and the tissue."""
