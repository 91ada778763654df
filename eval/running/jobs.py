"""The unit of work, and how this process or another does it."""

import sys
import warnings
from contextlib import redirect_stdout
from dataclasses import replace
from typing import NamedTuple

from uav_beam_env.config.errors import warn
from uav_beam_env.eval.running.functions import Functions, watched, with_code, without_code
from uav_beam_env.eval.running.policy_set import PolicyEntry, unpack
from uav_beam_env.eval.running.runner import Samples, Shard, play
from uav_beam_env.policies.choosers import COMPILED_SELECTORS

_PYTHON_EFFORT = 10


class Job(NamedTuple):
    """One scheme on one range of topologies."""

    piece: Shard
    label: str
    entrant: PolicyEntry
    functions: Functions

    @property
    def portable(self) -> bool:
        """Whether a local worker may do it."""
        return self.entrant.portable and self.functions.packed is not None

    @property
    def work(self) -> int:
        """Roughly how many frames of a compiled scheme take as long."""
        python = self.functions.parts or self.piece.config.selector not in COMPILED_SELECTORS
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


def play_packed(piece: Shard, label: str, scheme: bytes, functions: bytes) -> Answer:
    """What another process runs. A policy's prints stay out of the command's output."""
    piece = replace(piece, config=with_code(piece.config, functions))
    with (
        redirect_stdout(sys.stderr),
        warnings.catch_warnings(record=True) as caught,
        watched(piece.config, piece.first_key),
    ):
        samples = play(piece, label, unpack(scheme))
    return Answer(samples, list(dict.fromkeys(str(own.message) for own in caught)))
