"""What the controller believes about its batteries."""
