"""Software in the loop: the real dVRK software runs on psmlab's physics, in place of a controller and an arm."""
