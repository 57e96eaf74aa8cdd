"""Install dolfinx-adjoint on demand, in a folder of its own: it is no dependency."""

import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

REQUIREMENTS = Path(__file__).with_name("peer-requirements.txt")


def install_peer(folder: Path) -> None:
    """Make `folder` hold the pinned peer for this Python, unless it does already."""
    stamp = folder / "installed-from.txt"
    wanted = f"# {sysconfig.get_config_var('SOABI')}\n{REQUIREMENTS.read_text()}"
    if stamp.is_file() and stamp.read_text() == wanted:
        return

    print(f"Installing the peer into {folder}", flush=True)
    if folder.exists():
        shutil.rmtree(folder)
    # Without --no-deps, pip would look for DOLFINx and shadow the NumPy that both sides share.
    command = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--require-hashes"]
    command += ["--only-binary=:all:", f"--target={folder}", f"--requirement={REQUIREMENTS}"]
    if subprocess.run(command, check=False).returncode != 0:
        raise SystemExit(
            "pip could not install the peer. To run without it, pass --without=dolfinx-adjoint."
        )
    stamp.write_text(wanted)  # last, so that an interrupted install is done again
