"""Devices at the far end of a pseudo-terminal, written from their makers' descriptions."""

import os
import select
import struct
import threading
import time
import tty
from functools import reduce
from operator import xor


class Device:
    """`link` is its port's name, which `unplug` removes. Sample n is due n / rate after the start."""

    rate = 100
    streaming = True

    def __init__(self, link):
        self.link, self.heard, self.skip = link, b"", set()
        self._lock, self._ended, self._master = threading.Lock(), False, None
        self.plug()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._ended = True
        self._thread.join()
        self.unplug()

    def plug(self):
        with self._lock:
            self._master, self._slave = os.openpty()
            tty.setraw(self._slave)
            os.set_blocking(self._master, False)
            self.link.symlink_to(os.ttyname(self._slave))

    def unplug(self):
        with self._lock:
            self.link.unlink()
            os.close(self._master)
            os.close(self._slave)
            self._master = None

    def answer(self, data):
        return b""

    def _run(self):
        start, self.count = time.monotonic(), 0
        while not self._ended:
            time.sleep(0.004)
            numbers = range(self.count, int((time.monotonic() - start) * self.rate))
            self.count = numbers.stop
            with self._lock:
                if self._master is None:
                    continue
                data = os.read(self._master, 4096) if select.select([self._master], [], [], 0)[0] else b""
                self.heard += data
                out = self.answer(data) + b"".join(
                    self.sample(n) for n in numbers if self.streaming and n not in self.skip
                )
                if out and select.select([], [self._master], [], 0)[1]:
                    os.write(self._master, out)


class Cyton(Device):
    """Channel k reads 1000 k + n counts."""

    rate, streaming = 250, False

    def answer(self, data):
        if data.endswith(b"X"):
            return b"Success: Channel set$$$"
        self.streaming = data.endswith(b"b") or (self.streaming and b"s" not in data)
        return b"OpenBCI V3 8-16 channel$$$" * (b"v" in data) + b"updating channel settings to default$$$" * (
            b"d" in data
        )

    def sample(self, n):
        channels = b"".join((1000 * k + n).to_bytes(3, "big", signed=True) for k in range(1, 9))
        return bytes([0xA0, n % 256]) + channels + struct.pack(">3h", 16, 16, 8000) + b"\xc0"


class WitMotion(Device):
    """At rest, with its number in the magnetometer's x. Every 50th has a damaged packet of rates."""

    def sample(self, n):
        def packet(kind, *values):
            body = struct.pack("<BB4h", 0x55, kind, *values, 0)
            return body + bytes([(sum(body) + (kind == 0x52 and n % 50 == 0)) & 0xFF])

        return (
            packet(0x51, 0x55, 0, 2048)
            + packet(0x52, 16384, 0, 0)
            + packet(0x53, 1, 2, 3)
            + packet(0x54, n % 30000, 1, 2)
        )


class Lines(Device):
    """Its number is in acc_x. Every 50th line is damaged, and it chatters."""

    def sample(self, n):
        body = f"{n % 256},{n},0,9.81,0,0,0".encode()
        line = body + b"*%02X\r\n" % reduce(xor, body)
        return b"# hello\n" * (n % 33 == 0) + (line.replace(b"9.81", b"9.31") if n % 50 == 0 else line)
