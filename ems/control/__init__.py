"""The fast loop: observe, wish, guard, sequence, command. It needs NumPy and nothing heavier."""
