"""Runs a list of stages on rows of a batch, in one call that holds no GIL.

Stages are called by address. So a run compiles only those that it uses, in any combination.
"""

from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from uav_beam_env.compiled.bundles import Packed
from uav_beam_env.compiled.jit import Stage, entry, inline
from uav_beam_env.compiled.sharing import claim_rows, new_cursors
from uav_beam_env.compiled.threads import run_together

_CODE, _STATE = range(2)


class WithState(NamedTuple):
    """A stage, and the bundle that it gets as its third argument."""

    stage: Stage
    state: Packed


class Program:
    """A list of stages. Calling it with some rows, which are episodes of the batch, runs them.

    Each row goes through all the stages before the next row does, so stages may pass values in
    scratch arrays. `links` has one bundle for each thread. They share the batch's state, and each
    has scratch arrays of its own.
    """

    _waiting: ClassVar[WeakKeyDictionary["Program", None]] = WeakKeyDictionary()
    """The programs that have not run yet, in the order in which they were made."""

    def __init__(self, links: Sequence[Packed], stages: Sequence[Stage | WithState]) -> None:
        self._links, self._stages = links, stages
        self._addresses: np.ndarray | None = None  # For each stage: its code, and its state or 0.
        self._waiting[self] = None

    def __call__(self, rows: np.ndarray) -> None:
        if self._addresses is None:
            self._addresses = np.array([self._look_up(step) for step in self._stages], np.int64)
            self._waiting.pop(self, None)
        addresses, links = self._addresses, self._links
        if len(links) == 1:
            _run_alone(addresses, links[0].address, rows)
        elif len(rows):
            cursors = new_cursors(len(links))

            def run(thread: int) -> None:
                _run_shared(addresses, links[thread].address, rows, cursors, thread)

            run_together(run, len(links))

    @classmethod
    def waiting_calls(cls) -> list[tuple[Stage, tuple[Any, ...]]]:
        """Return each stage that a program lists and this process lacks, with its bundle types."""
        programs = [reference() for reference in cls._waiting.keyrefs()]
        calls = [each._typed(step) for each in filter(None, programs) for step in each._stages]
        return [(stage, kinds) for stage, kinds in calls if not stage.is_compiled(*kinds)]

    def _typed(self, step: Stage | WithState) -> tuple[Stage, tuple[Any, ...]]:
        if isinstance(step, Stage):
            return step, (self._links[0].type,)
        return step.stage, (self._links[0].type, step.state.type)

    def _look_up(self, step: Stage | WithState) -> tuple[int, int]:
        stage, bundle_types = self._typed(step)
        return stage.address(*bundle_types), 0 if isinstance(step, Stage) else step.state.address

    def __reduce__(self) -> tuple[Any, ...]:
        return Program, (self._links, self._stages)


@intrinsic
def _call(_: Any, code: Any, link: Any, b: Any, state: Any) -> Any:
    """Call the machine code at address `code` on row `b`, with `state` unless that is 0."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pointer = ir.IntType(8).as_pointer()
        values = [builder.inttoptr(args[1], pointer), args[2], builder.inttoptr(args[3], pointer)]
        with builder.if_else(builder.icmp_signed("==", args[3], args[3].type(0))) as branches:
            for branch, given in zip(branches, (values[:2], values), strict=True):
                with branch:
                    kind = ir.FunctionType(ir.VoidType(), [value.type for value in given])
                    builder.call(builder.inttoptr(args[0], kind.as_pointer()), given)
        return context.get_dummy_value()

    return types.void(*[types.int64] * 4), lower


@inline
def _run(addresses: np.ndarray, link: int, rows: np.ndarray, first: int, last: int) -> None:
    for place in range(first, last):
        for step in range(len(addresses)):
            _call(addresses[step, _CODE], link, rows[place], addresses[step, _STATE])


@entry
def _run_alone(addresses: np.ndarray, link: int, rows: np.ndarray) -> None:
    _run(addresses, link, rows, 0, len(rows))


@entry
def _run_shared(
    addresses: np.ndarray, link: int, rows: np.ndarray, cursors: np.ndarray, thread: int
) -> None:
    while True:
        first, last = claim_rows(cursors, thread, len(rows))
        if first == last:
            return
        _run(addresses, link, rows, first, last)
