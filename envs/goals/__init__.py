"""Tasks with goals. A `task` is apart from the arm and the props, and the `env` puts the three together."""
