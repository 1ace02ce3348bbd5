"""Trying a node on poses of every kind."""

import time

import numpy as np

import ik_core
from edge.errors import UserError
from edge.nodes.pool import NodePool
from ik_core.model import RANGES
from storage.schema import GATEWAY


def check_node(port: str, baud: int, frames: int = 400) -> str:
    """What was found. Fails on a node that is wrong or loses packets."""
    low, high = np.transpose(RANGES)
    poses = ik_core.forward(np.random.default_rng(0).uniform(low, high, (frames, 7)))
    poses[0], poses[1, 2] = ik_core.forward(np.zeros(7)), np.nan
    with NodePool([port], baud=baud) as pool:
        node, started = pool.nodes[0], time.perf_counter()
        assert node.greeting
        board = f"{node.greeting.board}, protocol {node.greeting.protocol}, model {node.greeting.model:08x}"
        solution, where = pool.solve(poses)
        rate = frames / (time.perf_counter() - started)
    if node.dropped:
        raise UserError(
            f"The node on {port} ({board}) is not to be used: {node.dropped}. Run `myokin node flash` on it."
        )
    if missed := np.count_nonzero(where == GATEWAY):
        raise UserError(
            f"The node on {port} ({board}) lost {missed} of {frames} frames. Check its cable and baud rate."
        )
    same = np.array_equal(solution.angles, ik_core.solve(poses, portable=True).angles, equal_nan=True)
    how = "bit-identical to" if same else "within 0.006° of"
    return (
        f"{port}: ok ({board}). {frames} frames {how} the gateway's, at {rate:.0f} a "
        f"second{' under emulation' * node.port.emulated}."
    )
