"""The console's JSON API, which docs/console.md lists."""

import json
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import Request
from starlette.responses import HTMLResponse, JSONResponse, Response, StreamingResponse
from starlette.routing import BaseRoute, Mount, Route
from starlette.staticfiles import StaticFiles

from edge.console.station import Station, apart
from edge.errors import UserError, describe
from storage import Session
from storage.amending import amend
from storage.study import set_participant, start_fitting
from storage.summary import summary


class _Body(BaseModel):
    model_config = ConfigDict(extra="forbid", str_max_length=4000, allow_inf_nan=False)


class _Subject(_Body):
    subject: str | None = Field(max_length=100)


class _Take(_Body):
    task: str | None = Field(None, max_length=100)
    notes: str = ""


class _Mark(_Body):
    text: str = "mark"


class _Stages(_Body):
    stages: list[Literal["calibration", "reference", "tasks"]] = ["calibration", "reference", "tasks"]


class _Model(_Body):
    model: str | None


class _Fault(_Body):
    kind: str
    target: str = ""


class _Person(_Body):
    subject: str = Field(max_length=100)
    fields: dict[str, Any] = {}


class _Backup(_Body):
    disk: str
    free: bool = False


class _Amendment(_Body):
    changes: dict[str, Any]


class _Publish(_Body):
    name: str = Field(pattern=r"^\w[\w.-]{0,63}$")
    format: Literal["parquet", "webdataset", "bids"] = "parquet"


def _route(method: str, path: str, work: Callable[..., Any], body: type[_Body] | None = None) -> Route:
    """`work` gets the body's fields and the path's, on a thread. Unless it gives a response, it gives JSON."""

    async def endpoint(request: Request) -> Response:
        try:
            fields = dict(body.model_validate_json(await request.body() or b"{}")) if body else {}
            result = await run_in_threadpool(work, **fields, **request.path_params)
        except ValidationError as error:
            first = error.errors()[0]
            return JSONResponse({"error": f"{'.'.join(map(str, first['loc'])) or 'The body'}: {first['msg']}."}, 422)
        except Exception as error:
            if (message := describe(error)) is None:
                raise
            return JSONResponse({"error": message}, 404 if isinstance(error, FileNotFoundError) else 409)
        return (
            result
            if isinstance(result, Response)
            else Response(json.dumps(result or {}), media_type="application/json")
        )

    return Route(path, endpoint, methods=[method])


def _tar(folder: Path) -> Iterator[bytes]:
    """As it is read, so that a long session needs no memory."""
    for path in sorted(folder.rglob("*")):
        if (
            path.is_file()
            and not path.is_symlink()
            and not any(part.startswith(".") for part in path.relative_to(folder).parts)
        ):
            with path.open("rb") as file:
                entry = tarfile.TarInfo(str(path.relative_to(folder.parent)))
                entry.size, entry.mtime = path.stat().st_size, int(path.stat().st_mtime)
                yield entry.tobuf()
                yield from iter(lambda: file.read(1 << 18), b"")
                yield bytes(-entry.size % tarfile.BLOCKSIZE)
    yield bytes(2 * tarfile.BLOCKSIZE)


def disks(media: Path) -> dict[str, Path]:
    """The mounted disks that a backup may go to. The page can name no other place."""
    return {
        str(path.relative_to(media)): path
        for pattern in ("*", "*/*")
        for path in sorted(media.glob(pattern))
        if path.is_mount()
    }


def app_for(station: Station, media: Path) -> Starlette:
    data = station.data.absolute()

    def report(name: str) -> Response:
        with tempfile.TemporaryDirectory() as folder:
            apart("report", station.inside(name), "--out", page := Path(folder) / "report.html")
            return HTMLResponse(page.read_bytes())

    def download(name: str) -> Response:
        path = Session(station.inside(name)).path
        headers = {"content-disposition": f"attachment; filename*=UTF-8''{quote(path.name, safe='')}.tar"}
        return StreamingResponse(_tar(path), media_type="application/x-tar", headers=headers)

    def refit(subject: str, fields: dict[str, Any]) -> dict[str, str]:
        station.name_subject(station.subject)  # refuses while a take runs
        set_participant(data, subject, fields)
        fitting = start_fitting(data, subject)
        station.name_subject(subject)
        return {"fitting": fitting}

    def back_up(disk: str, free: bool) -> dict[str, str]:
        if disk not in (found := disks(media)):
            raise UserError(f"No disk called {disk!r} is mounted under {media}. Plug it in.")
        return {"text": apart("study", "backup", data, found[disk] / f"myokin-{data.name}", *["--free"] * free)}

    def study() -> dict[str, Any]:
        return {
            **json.loads(apart("study", "overview", data, "--json")),
            "disks": list(disks(media)),
            "models": station.models(),
        }

    def publish(name: str, format: str) -> dict[str, str]:
        return {
            "text": apart(
                "export", data, "--publish", "--workers", "1", "--format", format, "--out", data / "datasets" / name
            )
        }

    routes: list[BaseRoute] = [
        _route("GET", "/api/state", station.state),
        _route("PUT", "/api/subject", station.name_subject, _Subject),
        _route("POST", "/api/start", lambda task, notes: {"session": station.start(task, notes)}, _Take),
        _route("POST", "/api/stop", lambda: {"session": station.stop()}),
        _route("POST", "/api/mark", lambda text: {"time": station.recorder.mark(text or "mark").time}, _Mark),
        _route("POST", "/api/protocol", station.guide, _Stages),
        _route("PUT", "/api/model", lambda model: station.watch(model), _Model),
        _route("POST", "/api/simulator", station.provoke, _Fault),
        _route("GET", "/api/study", study),
        _route(
            "PUT",
            "/api/participant",
            lambda subject, fields: set_participant(data, subject, fields).model_dump(),
            _Person,
        ),
        _route("POST", "/api/fitting", refit, _Person),
        _route("POST", "/api/backup", back_up, _Backup),
        _route("POST", "/api/publish", publish, _Publish),
        _route(
            "POST",
            "/api/find",
            lambda subject: {"found": json.loads(apart("study", "find", "--json", "--", data, subject or ""))},
            _Subject,
        ),
        _route("GET", "/api/report/{name:path}", report),
        _route("GET", "/api/download/{name:path}", download),
        _route(
            "GET", "/api/sessions/{name:path}", lambda name: summary(Session(station.inside(name), allow_unclosed=True))
        ),
        _route(
            "POST",
            "/api/amend/{name:path}",
            lambda name, changes: summary(amend(station.inside(name), **changes)),
            _Amendment,
        ),
        Mount("/", StaticFiles(directory=Path(__file__).parent / "page", html=True)),
    ]
    return Starlette(routes=routes)
