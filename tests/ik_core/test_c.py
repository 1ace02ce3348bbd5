"""The C sources on their own: under sanitizers, on aarch64, and as a node."""

import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import ik_core
from ik_core.firmware import build, wire
from ik_core.firmware.wire import Message, Parser

CORE = Path(ik_core.__file__).parent
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror", "-ffp-contract=off", "-fno-math-errno"]


def compiled(folder, compiler, *flags):
    sources = [Path(__file__).with_name("harness.c"), CORE / "firmware/node.c", *CORE.glob("c/*.c")]
    includes = [f"-I{CORE / 'c'}", f"-I{CORE / 'firmware'}"]
    subprocess.run([compiler, *STRICT, *flags, *includes, *sources, "-lm", "-o", folder / "harness"], check=True)
    return folder / "harness"


@pytest.fixture(scope="session")
def sanitized(once, need):
    flags = ["-O0", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    return once("sanitized", lambda folder: compiled(folder, need("cc", "gcc"), *flags)) / "harness"


def hard_frames(count):
    rng = np.random.default_rng(count)
    quats = ik_core.forward(rng.uniform(-1, 2, (count, 7)))
    quats[::3] = rng.normal(size=quats[::3].shape)
    quats[::11, 2] = rng.choice([np.nan, 0, np.inf, 1e-40, 1e30], quats[::11, 2].shape)
    return quats


def same_bits_as_ours(command, count):
    for mode, dtype in (("solve32", np.float32), ("solve64", np.float64), ("frames32", np.float32)):
        quats = hard_frames(count).astype(dtype)
        done = subprocess.run([*command, mode, str(count)], input=quats.tobytes(), capture_output=True)
        assert done.returncode == 0, done.stderr
        ours = ik_core.solve(quats, portable=mode == "frames32").angles
        np.testing.assert_array_equal(np.frombuffer(done.stdout, dtype).reshape(-1, 7), ours)
    return done.stderr


@pytest.mark.parametrize("count", [1, 7, 17, 33, 65, 1019])
def test_under_sanitizers(sanitized, count):
    assert same_bits_as_ours([sanitized], count) in (b"avx512", b"avx2", b"neon", b"portable")


def test_neon_gives_the_same_bits(tmp_path, need):
    program = compiled(tmp_path, need("aarch64-linux-gnu-gcc", "gcc-aarch64-linux-gnu"), "-O2", "-static")
    assert same_bits_as_ours([need("qemu-aarch64", "qemu-user"), "-cpu", "cortex-a72", program], 1003) == b"neon"


@pytest.mark.parametrize(("processor", "path"), [("Haswell", "avx2"), ("Nehalem", "portable")])
def test_an_older_processor_chooses_its_path_and_gives_the_same_bits(once, need, processor, path):
    compiler = need("x86_64-linux-gnu-gcc", "gcc")
    program = once("optimised", lambda folder: compiled(folder, compiler, "-O2")) / "harness"
    said = same_bits_as_ours([need("qemu-x86_64", "qemu-user"), "-cpu", processor, program], 1003)
    assert said.splitlines()[-1] == path.encode()


def answers(program, data):
    done = subprocess.run([program, "node"], input=data, capture_output=True)
    assert done.returncode == 0, done.stderr
    greeting, *others = Parser().feed(done.stdout)
    assert wire.Greeting.parse(greeting.body).refusal() is None
    return others


@given(st.binary(max_size=900), st.integers(0, 0xFFFF), st.integers(1, 600))
def test_messages_survive_any_chunking(body, sequence, size):
    data, parser = Message(2, sequence, body).encode() * 2, Parser()
    found = [message for at in range(0, len(data), size) for message in parser.feed(data[at : at + size])]
    assert found == [(2, sequence, body)] * 2


@pytest.mark.parametrize("seed", range(4))
def test_the_node_answers_exactly_the_undamaged_packets(sanitized, seed):
    rng, stream, expected = np.random.default_rng(seed), bytearray(), {}
    for sequence in range(1, 1500):
        body = rng.choice([0, 1, 255, *range(256)], 48 * rng.integers(1, 9)).astype(np.uint8).tobytes()
        packet, at = bytearray(Message(wire.SOLVE, sequence, body).encode()), rng.integers(len(body))
        harm = rng.integers(8)
        if harm == 0:
            packet[at] ^= 1 << rng.integers(8)
        elif harm == 1:
            del packet[at]
        elif harm == 2:
            packet.insert(at + 1, rng.integers(1, 256))
        elif harm == 3:
            packet = rng.integers(1, 256, rng.integers(3000), np.uint8).tobytes() + b"\0"
        elif harm == 4:
            packet = Message(wire.SOLVE, sequence, body[1:] if sequence % 2 else bytes(48 * 9)).encode()
        else:
            expected[sequence] = ik_core.solve_relative(np.frombuffer(body, "<f4").reshape(-1, 3, 4), portable=True)
        stream += packet
    found = answers(sanitized, bytes(stream))
    assert [message.sequence for message in found] == list(expected)
    for message in found:
        results = np.frombuffer(message.body, wire.RESULT)
        np.testing.assert_array_equal(results["angles"], expected[message.sequence].angles)
        np.testing.assert_array_equal(results["flags"], expected[message.sequence].flags)


@pytest.mark.parametrize("board", build.BOARDS)
def test_every_board_builds_within_its_budget(board, tmp_path, need):
    need("arm-none-eabi-gcc", "gcc-arm-none-eabi")
    build.build(board, tmp_path / "node.elf", extra=["-Werror"])
    flash, ram = build.sizes(tmp_path / "node.elf")
    assert 4000 < flash <= 32 << 10
    assert 2048 < ram <= 8 << 10
