"""Solving the theory: long-time states, evolution in time, and sensitivities."""
