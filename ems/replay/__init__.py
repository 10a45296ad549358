"""The controller in closed loop on a log."""
