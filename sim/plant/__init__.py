"""The simulated arm.

`drives` turns a command into joint efforts, `contact` adds the world's forces, and an `engine` moves the rigid bodies.
`simulation` holds the state of them all.
"""
