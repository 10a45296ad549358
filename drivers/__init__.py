"""Everything outside the process: files, devices and services."""
