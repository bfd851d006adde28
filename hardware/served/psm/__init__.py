"""The parts of a served PSM that a served ECM lacks: the servo, Cartesian efforts, and the states of the tool."""
