"""A hash of otamax's source files, taken as the package is imported.

Researchers edit their clone between releases, so the version does not say which code ran a trial. Sweeps
store this hash, and workers compare theirs with their parent's.
"""

import hashlib
import json
from pathlib import Path

PACKAGES = ("baseband", "channel_sim", "sdr_node", "otamax")
_NO_PART_IN_A_TRIAL = ("bench", "cli", "views", "examples")  # folders of the package otamax
_TOP = Path(__file__).parents[1]


def on_disk() -> dict[str, str]:
    """The digest of each file that a trial may run, by its path."""
    paths = sorted(path for package in PACKAGES for path in (_TOP / package).rglob("*.py"))
    skipped = tuple(f"otamax/{folder}/" for folder in _NO_PART_IN_A_TRIAL)
    named = {path.relative_to(_TOP).as_posix(): path for path in paths if path.is_file()}
    return {
        name: hashlib.sha256(path.read_bytes()).hexdigest()
        for name, path in named.items()
        if not name.startswith(skipped)
    }


AS_IMPORTED = on_disk()
FINGERPRINT = hashlib.sha256(json.dumps(list(AS_IMPORTED.values())).encode()).hexdigest()


def edited() -> list[str]:
    """The files that have changed, come or gone since the import. This process may hold either version."""
    now = on_disk()
    return sorted(name for name in now.keys() | AS_IMPORTED.keys() if now.get(name) != AS_IMPORTED.get(name))
