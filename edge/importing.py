"""Files to a session: joins storage's readers to tap synchronisation and to labels from ready-made angles."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from edge.errors import UserError
from storage import ANGLES, Labels, Session
from storage.durable import staged_folder
from storage.importing.feeds import Feed
from storage.importing.merging import Follower
from storage.importing.request import Request, plan, write_feeds
from storage.importing.timeline import Rows, UnevenError
from storage.manifest import LabelInfo, Take
from storage.study import place
from storage.writer import write_labels, write_session


def import_files(
    request: Request, out: Path, take: Take, sync: str | None = None, progress: Callable[[float], None] = lambda _: None
) -> Session:
    """Make the session `out`. It appears whole or not at all. `sync` is `taps` or `dates`."""
    if sync not in (None, "taps", "dates"):
        raise UserError(f"--sync cannot take {sync!r}. Choose from: taps dates")
    if sync and (request.emg_offset is not None or not (request.emg and request.imu)):
        raise UserError("--sync finds the offset between --emg and --imu files. Give both, and no --emg-offset.")
    take, warnings = place(take, out)

    def write(folder: Path, careful: bool) -> None:
        feeds = plan(replace(request, by_dates=sync == "dates"), careful)
        if sync == "taps":
            _align_taps(feeds)
        with write_session(folder, take) as writer:
            writer.manifest.remarks += [f"Warning: {warning}" for warning in warnings]
            write_feeds(feeds, writer, progress)

    with staged_folder(out) as staging:
        try:
            write(staging, careful=False)
        except UnevenError:
            write(staging, careful=True)
        if request.angle:
            label_from_angles(Session(staging))
    return Session(out)


def _align_taps(feeds: Mapping[str, Feed]) -> None:
    from labeller.taps import Jolts, match

    emg, imus = feeds["emg"], [feed for name, feed in feeds.items() if name.startswith("imu.")]
    jolts = []
    for feed in (emg, *imus):
        jolts.append(Jolts(feed.channels if feed is not emg else None, feed.rate_hz))
        for rows in feed.rows():
            jolts[-1].push(rows.time, rows.values)
    found = match(jolts[0], jolts[1:])
    for lane in emg.lanes:
        lane.shift = round(lane.shift + found.offset_s, 6)
    first = emg.lanes[0]
    offset = first.shift - first.timeline.origin * (first.timeline.clock not in ("date", "day"))
    emg.notes = [note for note in emg.notes if "start" not in note]
    emg.notes.append(
        f"Synchronised from {found.taps} taps: --emg-offset {offset:.3f}, give or take {found.spread_s * 1e3:.0f} ms. "
        f"Confidence: {found.confidence:.0%}."
    )


def label_from_angles(session: Session, name: str | None = None) -> str:
    """Make a label set of a session's ready-made angles, at the times of the fastest. Gives its name."""
    streams = {angle: f"angle.{angle}" for angle in ANGLES if f"angle.{angle}" in session.streams}
    rates = {angle: session.streams[stream].rate_hz for angle, stream in streams.items()}
    lead = max(streams, key=lambda angle: (rates[angle], session.streams[streams[angle]].samples))
    readers = {angle: (Rows(*chunk) for chunk in session.read(stream)) for angle, stream in streams.items()}
    followers = {angle: Follower(readers[angle], 1, rates[angle]) for angle in streams if angle != lead}
    info = LabelInfo(method="imported", rate_hz=rates[lead], remarks=["Ready-made angles, of unknown accuracy."])
    with write_labels(session, info, name=name) as writer:
        for time, values, _ in readers[lead]:
            angles = np.full((len(time), len(ANGLES)), np.nan)
            for angle in streams:
                angles[:, ANGLES.index(angle)] = (values if angle == lead else followers[angle].nearest(time))[:, 0]
            writer.append(Labels.from_angles(time, angles))
    return writer.name
