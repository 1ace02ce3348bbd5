"""Who may talk to the console."""

import ipaddress
import os
import secrets
import socket
from pathlib import Path

from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from storage.durable import staged_file

TOKEN_FILE, _COOKIE = ".token", "myokin_token"
LARGEST_BODY = 16 << 10
_HEADERS = {
    "content-security-policy": "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; "
    "frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def load_token(data: Path) -> str:
    """The first call makes it. Deleting its file locks out every phone that has it."""
    path = data / TOKEN_FILE
    if not path.is_file() or len(path.read_bytes().strip()) < 16:
        with staged_file(path) as temporary, open(os.open(temporary, os.O_WRONLY | os.O_CREAT, 0o600), "w") as file:  # noqa: PTH123
            file.write(secrets.token_urlsafe(18) + "\n")
    return path.read_text(errors="replace").strip()


class Guard:
    """Refuses other hosts, other origins, large bodies, and with `token` whoever lacks it."""

    def __init__(self, app: ASGIApp, host: str, token: str | None) -> None:
        self._app, self._token = app, token
        name = socket.gethostname().lower()
        self._names = {"localhost", host.lower()} | ({name, f"{name}.local"} if token else set())

    def _knows(self, host: str) -> bool:
        """A name that is not ours may have been pointed here by another site. An address cannot have been."""
        name = (host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]).lower()
        try:
            return ipaddress.ip_address(name).is_loopback or bool(self._token)
        except ValueError:
            return name in self._names

    def _is_token(self, text: str | None) -> bool:
        return secrets.compare_digest((text or "").encode(errors="replace"), (self._token or "").encode())

    def _answer(self, request: HTTPConnection) -> Response | None:
        """None for a request that may pass."""
        headers, host = request.headers, request.headers.get("host", "")
        visit = request.scope.get("method") == "GET" and request.scope["path"] == "/"
        if not self._knows(host):
            return JSONResponse({"error": "This host name is not the console's. Use its address."}, 403)
        foreign = headers.get("sec-fetch-site") in ("cross-site", "same-site") and not visit
        if foreign or headers.get("origin") not in (None, f"http://{host}", f"https://{host}"):
            return JSONResponse({"error": "Other sites may not use the console."}, 403)
        if self._token and visit and self._is_token(request.query_params.get("token")):
            response = RedirectResponse("/", 303)  # so that the token leaves the address bar
            response.set_cookie(_COOKIE, self._token, max_age=365 * 86400, httponly=True, samesite="lax")
            return response
        given = request.cookies.get(_COOKIE), headers.get("authorization", "").removeprefix("Bearer ")
        if self._token and not any(map(self._is_token, given)):
            return JSONResponse(
                {"error": "The token is missing or wrong. Open the address that the gateway printed."}, 401
            )
        size = headers.get("content-length", "0")
        if "transfer-encoding" in headers or not size.isdecimal() or len(size) > 9 or int(size) > LARGEST_BODY:
            return JSONResponse({"error": f"A request must state its length, of at most {LARGEST_BODY} bytes."}, 413)
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *((k.encode(), v.encode()) for k, v in _HEADERS.items())]
            await send(message)

        if scope["type"] == "http":
            await (self._answer(HTTPConnection(scope)) or self._app)(scope, receive, with_headers)
