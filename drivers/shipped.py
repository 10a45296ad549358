"""The files that come with the package."""

from pathlib import Path

_IN_WHEEL = Path(__file__).parent / "shipped_files"
ROOT = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).parents[1]


def shipped(folder: str) -> dict[str, Path]:
    """The TOML files of one folder of `config/`, by name."""
    return {path.stem: path for path in sorted((ROOT / "config" / folder).glob("*.toml"))}
