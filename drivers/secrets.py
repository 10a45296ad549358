"""Passwords and tokens, which never go in the site file."""

import os
from pathlib import Path

from drivers.tomlfile import read_text
from models.errors import InputError


def secret(name: str) -> str:
    """The systemd credential of this name if there is one, otherwise the environment variable."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if folder and Path(name).name == name and (path := Path(folder, name)).is_file():
        value = read_text(path).rstrip("\n")
    else:
        value = os.environ.get(name, "")
    if not value:
        raise InputError(
            f"the secret {name} is not set; export it as an environment variable, or give the service "
            f"LoadCredential={name}:/path/to/file"
        )
    return value
