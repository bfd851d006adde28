"""Faster forms of the control loop, which give the same log.

`batches` runs one arm's ticks in the compiled `kernels`, and `batched_loop` runs several loops in SIMD lanes.
"""
