"""The stochastic dynamic programme over stored energy and genset state."""
