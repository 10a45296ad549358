"""The site and its physics. Nothing here does I/O."""
