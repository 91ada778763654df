"""Users' code and objects as bytes: to send to another process, and to tell if they changed."""

import hashlib
import pickle
from typing import Any

from uav_beam_env.policies.isolation.copies import dumps


def pack_whole(value: Any) -> bytes | None:
    """Return a pickle with the user's modules as they are now, or None if none can be made.

    A worker that imported them would miss a global that was changed since, and a later edit.
    """
    try:
        pickle.loads(packed := dumps(value))
    except Exception:
        return None
    return packed


def fingerprint(value: Any) -> str | None:
    """Return a digest of a value's code and state, or None if they cannot be read."""
    try:
        return hashlib.sha256(dumps(value)).hexdigest()
    except Exception:
        return None
