"""Solving an ODE or a map: a system compiled to a tape, and the kernel that integrates it."""
