class InputError(Exception):
    """Something a user gave us cannot be used. The message names the place, the cause and the remedy."""
