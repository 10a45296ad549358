"""A battery's terminal voltage: Copetti's model for lead-acid, an equivalent circuit for lithium."""
