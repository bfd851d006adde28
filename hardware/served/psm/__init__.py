"""The parts that a served PSM has and a served ECM lacks."""
