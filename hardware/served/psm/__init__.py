"""The part of a served PSM that other arms lack: the states of its tool."""
