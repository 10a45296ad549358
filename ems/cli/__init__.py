"""The `ems` command."""
