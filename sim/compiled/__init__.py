"""Faster forms of the control loop, which give the same log.

`batches` runs one arm's ticks in the compiled `kernels`. `batched_loop` runs many loops in the SIMD lanes of
`simd_arms`, under a compiled law or a user's `batched_law`. `rollout` runs candidate efforts in those lanes.
"""
