"""Knowing a battery from its logs: fitting its model, tracking its SoC and auditing its wear."""
