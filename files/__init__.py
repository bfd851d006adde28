"""Reading and writing users' files. This layer knows file formats, and nothing about the arm."""
