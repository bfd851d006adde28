"""The colours that all plots use."""

BLUE, ORANGE, GREEN, PURPLE, RED = "#1f66b0", "#e08214", "#2a9670", "#8560b5", "#cc3333"
GREY = "#8b939e"
INK = "#22282f"
"""The near-black colour for text, markers and the main line of a plot."""
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, "#a6611a", "#d6609a", "#3aa6c4", GREY)
"""The colours of successive lines in a plot."""
