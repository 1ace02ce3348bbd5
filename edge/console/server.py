"""`myokin serve`: the console, until it is told to stop."""

import socket
import threading
from pathlib import Path
from typing import Any

import uvicorn

from edge.console.guard import Guard, is_loopback, load_token
from edge.console.routes import app_for
from edge.console.station import open_station
from edge.errors import UserError
from edge.protocol.plan import Protocol
from edge.recording.terminal import until_signal
from edge.rig import Rig
from edge.systemd_notify import Notifier
from edge.text import show


def address(host: str, port: int, token: str | None) -> str:
    name = f"{socket.gethostname()}.local" if host in ("0.0.0.0", "::") else f"[{host}]" if ":" in host else host
    return f"http://{name}:{port}/" + f"?token={token}" * bool(token)


def serve(rig: Rig, data: Path, host: str, port: int, protocol: Protocol, media: Path) -> None:
    try:
        listener = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        raise UserError(
            f"The console cannot listen on {host}:{port} ({error}). Choose another --host or --port."
        ) from None
    with listener, until_signal() as asked, open_station(rig, data, protocol) as station:
        token = None if is_loopback(host) else load_token(data)
        app = Guard(app_for(station, media), host, token)
        quiet: dict[str, Any] = {
            "log_level": "warning",
            "access_log": False,
            "server_header": False,
            "proxy_headers": False,
        }
        config = uvicorn.Config(app, ws="none", lifespan="off", limit_concurrency=64, **quiet)
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), name="console", daemon=True)
        thread.start()
        show([*station.notices, f"The console is at {address(host, listener.getsockname()[1], token)}"])
        Notifier().ready("Serving")
        while thread.is_alive() and not asked.wait(0.5):
            pass
        Notifier().stopping()
        server.should_exit = True
        station.stop()
        thread.join(5)
