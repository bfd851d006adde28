"""Software in the loop: the real dVRK software runs on psmlab's physics, in place of its controller box and its arm."""
