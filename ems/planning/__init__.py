"""Turns a state and a forecast into a checked plan."""
