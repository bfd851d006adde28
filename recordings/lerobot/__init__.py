"""LeRobot's datasets: writing version 3.0 of that format without PyTorch, and reading an episode as a recording."""
