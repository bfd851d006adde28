"""What served arms of every kind have in common: their commands, their servo and their Cartesian efforts."""
