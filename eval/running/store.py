"""Finished jobs on disk, so that an interrupted run goes on where it stopped."""

import hashlib
import json
import re
import zipfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from uav_beam_env.config.errors import warn
from uav_beam_env.eval.running.jobs import Job
from uav_beam_env.eval.running.runner import Samples
from uav_beam_env.storage.files import atomic
from uav_beam_env.version import code_digest

_OURS = re.compile(r"\.?[0-9a-f]{40}(\.[0-9a-f]{8})?\.npz")


class ShardStore:
    """A job's file is named by a digest of all that shaped it, so no other run finds it."""

    def __init__(self, out: Path) -> None:
        self._folder = out / "pieces"

    def load(self, job: Job) -> Samples | None:
        """Return the job's samples, if they were saved whole."""
        if path := self._path(job):
            damage = (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile)
            with suppress(*damage), path.open("rb") as file, np.load(file) as arrays:
                return Samples(*(arrays[name] for name in Samples._fields))
        return None

    def save(self, job: Job, samples: Samples) -> None:
        """Save the job's samples, unless some code has no fingerprint. A failure stops no run."""
        if path := self._path(job):
            try:
                with atomic(path) as scratch:
                    np.savez(scratch, **samples._asdict())
            except OSError as error:
                warn(
                    f"Cannot save pieces of this run in {self._folder} ({error.strerror}), so it "
                    "cannot resume."
                )

    def clear(self) -> None:
        """Remove the saved jobs, once the results are written."""
        for path in self._folder.glob("*.npz"):
            if _OURS.fullmatch(path.name):
                path.unlink()
        with suppress(OSError):
            self._folder.rmdir()

    def _path(self, job: Job) -> Path | None:
        shard, code = job.shard, [job.entry.fingerprint, job.functions.fingerprint]
        if shard.model is not None:
            code.append(shard.model.fingerprint)
        if None in code:
            return None
        where = (shard.source.fingerprint, shard.branch, shard.seed, shard.start, shard.stop)
        identity = json.dumps([code_digest(), shard.config.model_dump_json(), code, where])
        return self._folder / f"{hashlib.sha256(identity.encode()).hexdigest()[:40]}.npz"
