"""The source of the first release, to run beside today's code."""

import io
import subprocess
import sys
import tarfile
from pathlib import Path

FIRST_RELEASE = "328a4c2"

_ROOT = Path(__file__).parent.parent


def released_program(folder: Path) -> list[str]:
    """Unpack the release into `folder`, and give the command that stands for its `stream-mil`.

    It runs on this interpreter and its packages. It needs a clone that has the whole history.
    """
    archive = subprocess.run(
        ["git", "-C", str(_ROOT), "archive", FIRST_RELEASE, "stream_mil"], capture_output=True
    )
    if archive.returncode:
        raise RuntimeError(
            f"Cannot get commit {FIRST_RELEASE} ({archive.stderr.decode().strip()}); "
            "in a shallow clone, run 'git fetch --unshallow'."
        )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        for member in files:
            if member.isfile():
                path = folder / member.name
                path.parent.mkdir(parents=True, exist_ok=True)
                path.write_bytes(files.extractfile(member).read())
    # -P keeps the working directory, which may be this checkout, off the path.
    python = ["env", f"PYTHONPATH={folder}", sys.executable, "-P"]
    where = [*python, "-c", "import stream_mil._cli.main as main; print(main.__file__)"]
    found = subprocess.run(where, capture_output=True, text=True, check=True).stdout.strip()
    if not Path(found).is_relative_to(folder):
        raise RuntimeError(f"The release is in {folder}, but Python runs {found}.")
    return [*python, "-m", "stream_mil"]
