"""Gets plans from a process that can be killed, and keeps the good ones."""

VALUES_ONLY = "--values-only"
"""Tells a worker to stop short of a plan, once the programme's values are made."""
