"""The stability margins of a control loop, and the verdict on its robustness. Start at `response`."""
