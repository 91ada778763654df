"""The release number, stored in every result, and a digest of the code behind it."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.1.0"


@cache
def code_digest() -> str:
    """Tell apart two copies of the code that could give different results under one number."""
    package, digest = Path(__file__).parent, hashlib.sha256()
    sources = ("channel", "channel/flights", "channel/traces")
    for folder in (".", *sources, "compiled", "link", "policies", "eval"):
        for path in sorted((package / folder).glob("*.py"), key=lambda path: path.name):
            digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()
