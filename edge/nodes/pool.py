"""Frames go to whichever node has room. The gateway solves what they do not, and the answers keep their order."""

import math
import random
import select
import time
from collections import Counter, deque
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

import ik_core
from edge.errors import UserError
from edge.nodes.node import Lot, Node
from edge.nodes.ports import port_for
from ik_core.firmware.wire import RESULT
from storage.schema import GATEWAY

Solved = tuple[ik_core.Solution, NDArray[np.str_]]
#: The share of packets that are solved again here, after a node's first few. Without a deadline, all are.
_CHECKED, _FIRST_CHECKED = 0.1, 16
_GREET_S, _EMULATOR_GREET_S = 5.0, 30.0
#: Radians. Our firmware gives the same bits; another's may round differently.
_TOLERANCE = 1e-4


def _here(joints: NDArray[np.float32]) -> NDArray[Any]:
    solution, results = ik_core.solve_relative(joints, portable=True), np.empty(len(joints), RESULT)
    results["angles"], results["residuals"], results["flags"] = solution.angles, solution.residuals, solution.flags
    return results


def _agree(theirs: NDArray[Any], ours: NDArray[Any]) -> bool:
    if theirs.tobytes() == ours.tobytes():
        return True
    sound = (ours["flags"] & ik_core.Flag.POLE) == 0
    with np.errstate(invalid="ignore"):
        near = np.allclose(theirs["angles"][sound], ours["angles"][sound], rtol=0, atol=_TOLERANCE, equal_nan=True)
    return near and np.array_equal(theirs["flags"], ours["flags"])


class NodePool:
    """With `deadline_s`, a frame that is not back by then is solved here. Use it from one thread at a time."""

    def __init__(
        self, ports: Sequence[str], deadline_s: float | None = None, baud: int = 115200, patient: bool = False
    ) -> None:
        self._patient = patient
        self._ports, self._deadline, self._baud = ports, deadline_s, baud
        self.nodes: list[Node] = []
        self._batches: deque[list[Lot]] = deque()
        self._unsent: deque[Lot] = deque()
        self._counts: Counter[str] = Counter()
        self._answers: Counter[str] = Counter()
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        """Unless it is patient, it fails on a node that does not greet or has another model."""
        with ExitStack() as stack:
            for index, text in enumerate(self._ports):
                port = port_for(text, self._baud)
                stack.callback(port.discard)
                name = text + f"#{self._ports[: index + 1].count(text)}" * (self._ports.count(text) > 1)
                self.nodes.append(node := Node(name, port, 1.0 if self._deadline else 5.0))
                stack.callback(node.close)
                if not self._patient:
                    node.ends = port.open()
            started = time.monotonic()
            while waiting := [node for node in self.nodes if not (node.greeting or self._patient)]:
                if time.monotonic() - started > (_EMULATOR_GREET_S if waiting[0].port.emulated else _GREET_S):
                    raise UserError(
                        f"No node answers on {waiting[0].name}. "
                        "Check its cable and baud rate, or `myokin node flash` it."
                    )
                self._pump(0.02)
            for node in self.nodes:
                if node.dropped:
                    raise UserError(
                        f"The node on {node.name} is refused: {node.dropped}. Run `myokin node flash` on it."
                    )
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def submit(self, orientations: NDArray[np.float64]) -> None:
        joints = ik_core.relative(orientations).astype(np.float32)
        size = min((node.greeting.most_frames for node in self.nodes if node.greeting and not node.dropped), default=8)
        due = time.monotonic() + (self._deadline or math.inf)
        self._batches.append(lots := [Lot(joints[at : at + size], due) for at in range(0, len(joints), size)])
        self._unsent += lots

    def collect(self, wait_s: float = 0.0) -> list[Solved]:
        """The submitted batches that are now whole, oldest first. It waits at most `wait_s` for a node."""
        self._pump(wait_s)
        now, done = time.monotonic(), []
        while self._batches and all(lot.results is not None or lot.due <= now for lot in reversed(self._batches[0])):
            lots = self._batches.popleft()
            for lot in lots:
                self._finish(lot, None, GATEWAY)
            results = np.concatenate([np.empty(0, RESULT), *(lot.results for lot in lots)])
            where = np.repeat(np.array([lot.solved_by for lot in lots], np.str_), [len(lot.joints) for lot in lots])
            done.append((ik_core.Solution(results["angles"], results["residuals"], results["flags"]), where))
        return done

    def solve(self, orientations: NDArray[np.float64]) -> Solved:
        self.submit(orientations)
        while not (done := self.collect(0.02)):
            pass
        return done[0]

    def forget(self) -> None:
        """Drop what was submitted."""
        self._batches.clear()
        self._unsent.clear()

    def _finish(self, lot: Lot, results: NDArray[Any] | None, name: str) -> None:
        if lot.results is None:
            lot.results, lot.solved_by = (_here(lot.joints), GATEWAY) if results is None else (results, name)
            self._counts[lot.solved_by] += len(lot.joints)

    def _pump(self, wait_s: float) -> None:
        self._dispatch()
        self._poll()
        if wait_s and (not self._batches or any(lot.results is None for lot in reversed(self._batches[0]))):
            select.select([node.ends[0] for node in self.nodes if node.ends], [], [], wait_s)
            self._poll()

    def _dispatch(self) -> None:
        now = time.monotonic()
        usable = [node for node in self.nodes if node.greeting and not node.dropped]
        while self._unsent:
            lot, free = self._unsent[0], [node for node in usable if node.has_room]
            if lot.results is None and free:
                node = min(free, key=lambda node: (len(node.flying), self._answers[node.name]))
                if node.greeting and len(lot.joints) <= node.greeting.most_frames:
                    node.send(self._unsent.popleft(), now)
                    continue
            elif lot.results is None and usable and not self._deadline:
                return
            # Live, a frame never queues for a busy node: it would only be late, and make the next one later.
            self._finish(self._unsent.popleft(), None, GATEWAY)

    def _poll(self) -> None:
        for node in self.nodes:
            for lot, results in list(node.poll(time.monotonic())):
                if results is not None:
                    self._answers[node.name] += 1
                    checked = (
                        not self._deadline or self._answers[node.name] <= _FIRST_CHECKED or random.random() < _CHECKED
                    )
                    if checked and not _agree(results, _here(lot.joints)):
                        node.dropped, node.wrong = "it gave a wrong answer", True
                self._finish(lot, None if node.dropped else results, node.name)

    def states(self) -> dict[str, str]:
        return {node.name: node.state for node in self.nodes}

    def remarks(self) -> list[str]:
        """What went amiss since the last call."""
        counts, self._counts = self._counts, Counter()
        doubt = " Some of its earlier answers were not checked: label the session again." * bool(self._deadline)
        found = [
            f"The node {node.name} was dropped: {node.dropped}.{doubt * node.wrong}"
            for node in self.nodes
            if node.dropped
        ]
        if counts[GATEWAY] > 0.05 * counts.total():
            found.append(
                f"The gateway solved {counts[GATEWAY] / counts.total():.0%} of the frames, for nodes that "
                "were late or away."
            )
        return found
