"""The release number, stored in every result, and a digest of the code behind it."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.4.0"
"""The release, which every result and stored policy records."""

_FOLDERS = (
    *("config", "storage", "compiled", "channel", "importers", "link", "tasks"),
    *("reference", "envs", "policies", "eval"),
)
"""The folders whose code can change a result."""


@cache
def code_digest() -> str:
    """Tell apart two copies of the code that could give different results under one number."""
    package, digest = Path(__file__).parent, hashlib.sha256()
    for name in _FOLDERS:
        folder = package / name if (package / name).is_dir() else package.parent / name
        for path in sorted(folder.rglob("*.py"), key=Path.as_posix):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
