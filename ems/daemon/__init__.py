"""The controller left to run by itself. Start at daemon.py; launch.py assembles it for `ems run`."""
