"""The verdict on a control loop, and its margins. Start at `response`."""
