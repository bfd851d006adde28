"""Facts and formats that come from the dVRK itself: its instruments, files, joint names, servo gains and drives."""
