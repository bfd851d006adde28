"""The one layer that reads and writes users' files. It knows formats, and nothing of the arm."""
