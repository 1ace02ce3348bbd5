"""Tell systemd that the service is ready and alive. Outside systemd nothing is sent."""

import contextlib
import os
import socket


class Notifier:
    """The sending end of sd_notify(3). It never waits and never raises, and any thread may use it."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address

    def ready(self, status: str = "") -> None:
        """Start-up is over, and the watchdog starts to count."""
        self._send("READY=1", _status(status))

    def alive(self) -> None:
        """Hold off the watchdog. Call it from the loop whose hanging should restart the service."""
        self._send("WATCHDOG=1")

    def status(self, text: str) -> None:
        """The line that `systemctl status` shows."""
        self._send(_status(text))

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def _send(self, *lines: str) -> None:
        if self._address:
            with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.sendto("\n".join(lines).encode(errors="replace"), socket.MSG_DONTWAIT, self._address)


def _status(text: str) -> str:
    """One line, since a second would be read as another command."""
    return "STATUS=" + " ".join(text.split())[:500]
