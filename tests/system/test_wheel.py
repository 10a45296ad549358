"""The package as users get it: a wheel, unpacked away from the source and run from another folder."""

import os
import subprocess
import sys
import sysconfig
import zipfile
from pathlib import Path

from tests.support import ROOT


def test_a_wheel_has_every_shipped_file_and_runs_on_its_own(tmp_path):
    build = [
        sys.executable,
        "-m",
        "hatchling",
        "build",
        "--target",
        "wheel",
        "--directory",
        tmp_path / "dist",
    ]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next((tmp_path / "dist").glob("*.whl"))) as wheel:
        wheel.extractall("installed")
    for folder in ("config", "systemd", "ems"):
        home = Path("installed") if folder == "ems" else Path("installed/drivers/shipped_files")
        sources = [
            path for path in (ROOT / folder).rglob("*") if path.is_file() and "__pycache__" not in path.parts
        ]
        assert [path for path in sources if not (home / path.relative_to(ROOT)).exists()] == []

    # Without `site`, Python does not follow the editable install back to the source.
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(tmp_path / "installed"), sysconfig.get_path("purelib")])
    }

    def run(*arguments):
        done = subprocess.run(
            [sys.executable, "-S", *arguments], env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert run("-c", "from drivers.shipped import ROOT; print(ROOT)").startswith(str(tmp_path))
    run("-m", "ems", "init")
    assert "is valid" in run("-m", "ems", "check", "site.toml")
    assert "serves all load" in run("-m", "ems", "demo", "--days", "1", "--controller", "load-following")
    assert "Report:" in run("-m", "ems", "study", "mix-teaching")
