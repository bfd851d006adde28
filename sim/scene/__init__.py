"""Scenes, which have several arms and an endoscope in one world.

`plan` has the settings of a scene's run, `backends` its simulated or real arms, `stepping` a scene to step by hand, and
`camera` the endoscope's pictures. `coupling` lets the arms of one run act on each other.
"""
