"""The unit of work, and how this process or another does it."""

import sys
import warnings
from contextlib import redirect_stdout
from dataclasses import replace
from typing import NamedTuple

from uav_beam_env.config.errors import warn
from uav_beam_env.eval.running.functions import UserCode, watched, with_code, without_code
from uav_beam_env.eval.running.policy_set import PolicyEntry, unpack
from uav_beam_env.eval.running.runner import Samples, Shard, play
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.choosers import COMPILED_SELECTORS

_PYTHON_EFFORT, _REFERENCE_EFFORT = 10, 500


class Job(NamedTuple):
    """One scheme on one range of topologies."""

    piece: Shard
    label: str
    entrant: PolicyEntry
    functions: UserCode

    @property
    def portable(self) -> bool:
        """Whether a local worker may do it."""
        return self.entrant.portable and self.functions.packed is not None

    @property
    def work(self) -> int:
        """Roughly how many frames of a compiled scheme take as long."""
        if self.piece.model:
            return self.piece.frames * _REFERENCE_EFFORT
        python = self.functions.names or self.piece.config.selector not in COMPILED_SELECTORS
        return self.piece.frames * max(self.entrant.scheme.effort, _PYTHON_EFFORT * bool(python))

    def bare_piece(self) -> Shard:
        """Return the piece as `play_packed` takes it."""
        return replace(self.piece, config=without_code(self.piece.config))


class Answer(NamedTuple):
    """What comes back from another process."""

    samples: Samples
    warned: list[str]

    def opened(self) -> Samples:
        """Repeat the warnings here, where the caller's filters are, and return the samples."""
        for text in self.warned:
            warn(text)
        return self.samples


def play_shard(shard: Shard, label: str, scheme: Scheme, threads: int | None = 1) -> Samples:
    """Return a scheme's samples, from the compiled simulator or from the user's env class."""
    with watched(shard):
        if shard.model is None:
            return play(shard, label, scheme, threads)
        from uav_beam_env.eval.running import reference_play

        return reference_play.play_reference(shard, label, scheme)


def play_packed(piece: Shard, label: str, scheme: bytes, functions: bytes) -> Answer:
    """What another process runs. A policy's prints stay out of the command's output."""
    piece = replace(piece, config=with_code(piece.config, functions))
    with redirect_stdout(sys.stderr), warnings.catch_warnings(record=True) as caught:
        samples = play_shard(piece, label, unpack(scheme))
    return Answer(samples, list(dict.fromkeys(str(own.message) for own in caught)))
