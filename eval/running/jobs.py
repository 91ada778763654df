"""The unit of work, and how this process or another does it."""

import pickle
import sys
import warnings
from collections.abc import Collection
from contextlib import redirect_stdout
from dataclasses import replace
from typing import NamedTuple

from uav_beam_env.config.errors import warn
from uav_beam_env.eval.running.functions import UserCode, watched, with_code, without_code
from uav_beam_env.eval.running.policy_set import PolicyEntry
from uav_beam_env.eval.running.runner import Samples, Shard, play
from uav_beam_env.policies.base import Scheme
from uav_beam_env.policies.isolation.user_code import users_modules
from uav_beam_env.policies.selector_setting import COMPILED_SELECTORS

_PYTHON_EFFORT, _REFERENCE_EFFORT = 10, 500


class Answer(NamedTuple):
    """What comes back from another process. Without samples, the job is for the caller's."""

    samples: Samples | None
    warnings: list[str]


class Job(NamedTuple):
    """One scheme on one range of topologies."""

    shard: Shard
    label: str
    entry: PolicyEntry
    functions: UserCode

    @property
    def portable(self) -> bool:
        """Whether a local worker may do it."""
        model = self.shard.model
        model_is_packed = model is None or model.packed is not None
        return self.entry.portable and self.functions.packed is not None and model_is_packed

    @property
    def work(self) -> int:
        """Roughly how many frames of a compiled scheme take as long."""
        effort = self.entry.scheme.effort
        if self.shard.model:
            effort = _REFERENCE_EFFORT
        elif self.functions.names or self.shard.config.selector not in COMPILED_SELECTORS:
            effort = max(effort, _PYTHON_EFFORT)
        return self.shard.frames * effort

    def bare_shard(self) -> Shard:
        """Return the shard as `play_packed` takes it, without the user's functions."""
        return replace(self.shard, config=without_code(self.shard.config))

    def play_here(self, threads: int | None) -> Samples:
        """Return the samples. Like a worker, it plays a new copy of a policy that is portable."""
        packed = self.entry.packed if self.entry.portable else None
        scheme = self.entry.scheme if packed is None else pickle.loads(packed)
        return play_shard(self.shard, self.label, scheme, threads)

    def samples_of(self, answer: Answer) -> Samples:
        """Return the samples of a worker's answer, and repeat its warnings in this process."""
        if answer.samples is None:
            return self.play_here(threads=1)
        for text in answer.warnings:
            warn(text)
        return answer.samples


def play_shard(shard: Shard, label: str, scheme: Scheme, threads: int | None = 1) -> Samples:
    """Return a scheme's samples, from the compiled simulator or from the user's env class."""
    with watched(shard, label, scheme):
        if shard.model is None:
            return play(shard, label, scheme, threads)
        from uav_beam_env.eval.running import reference_play

        return reference_play.play_reference(shard, label, scheme)


def play_packed(
    shard: Shard, label: str, callers_modules: Collection[str], scheme: bytes, functions: bytes
) -> Answer:
    """Do a job in another process. A policy's prints stay out of the command's output.

    The job is handed back if it might score differently here: if an agent does not repeat its test,
    or if it imports anew one of the user's modules, which the caller may have changed.
    """
    imported = set(users_modules())
    shard, policy = replace(shard, config=with_code(shard.config, functions)), pickle.loads(scheme)
    try:
        with redirect_stdout(sys.stderr), warnings.catch_warnings(record=True) as caught:
            samples = play_shard(shard, label, policy)
    finally:
        new_modules = set(users_modules()) - imported
        for name in new_modules:  # The next job must be seen to import them too.
            sys.modules.pop(name, None)
    if not getattr(policy, "isolated", True) or new_modules & set(callers_modules):
        return Answer(None, [])
    return Answer(samples, list(dict.fromkeys(str(warning.message) for warning in caught)))
