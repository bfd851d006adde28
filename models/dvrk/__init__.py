"""What comes from the dVRK itself: its instruments, its files, its joints' names, and its servos and drives."""
