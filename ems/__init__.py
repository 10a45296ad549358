"""An energy-management controller for microgrids."""
