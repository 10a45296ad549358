"""The mixed-integer programme, in Pyomo: one block for each asset."""
