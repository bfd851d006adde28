"""The colours of every plot."""

BLUE, ORANGE, GREEN, PURPLE, RED = "#1f66b0", "#e08214", "#2a9670", "#8560b5", "#cc3333"
GREY, INK = "#8b939e", "#22282f"
COLOURS = (BLUE, ORANGE, GREEN, PURPLE, "#a6611a", "#d6609a", "#3aa6c4", GREY)
