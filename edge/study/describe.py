"""A session's summary in words."""

from collections.abc import Iterator
from typing import Any

from edge.text import table


def _streams(streams: dict[str, Any]) -> Iterator[str]:
    rows = [["stream", "rate", "samples", "lost", "seconds", "channels"]]
    for name, stream in streams.items():
        span = "-" if stream["start"] is None else f"{stream['start']:.2f} to {stream['end']:.2f}"
        lost = f"{stream['lost']}{'' if stream['lost_exact'] else ' (estimate)'}"
        title = f"{name} ({stream['signal']})" if stream["signal"] else name
        rows.append(
            [title, f"{stream['rate_hz']:g} Hz", str(stream["samples"]), lost, span, str(len(stream["channels"]))]
        )
    yield from table(rows)
    if "emg" in streams:
        yield f"EMG channels: {', '.join(streams['emg']['channels'])}"
    for name, stream in streams.items():
        for span in stream["invalid"]:
            where = f" in {', '.join(span['channels'])}" if span["channels"] else ""
            yield f"{name} is invalid from {span['start']:.2f} to {span['end']:.2f} s{where}: {span['reason']}"


def label_lines(name: str, labels: dict[str, Any], default: bool = True) -> Iterator[str]:
    rows = max(labels["rows"], 1)
    marks = " (default)" * default + " (OUTDATED)" * bool(labels.get("outdated"))
    yield f"Labels {name}{marks}: method {labels['method']}, {labels['rows']} at {labels['rate_hz']:g} Hz"
    for title, counts in (("valid", labels["valid"]), ("solved by", labels["solved_by"])):
        yield f"  {title}: " + (", ".join(f"{key} {count / rows:.1%}" for key, count in counts.items()) or "none")
    yield from (f"  {remark}" for remark in labels["remarks"])


def summary_lines(summary: dict[str, Any]) -> Iterator[str]:
    """The result of `storage.summary.summary` for a terminal."""
    yield (
        f"{summary['path']}: {summary['end'] - summary['start']:.1f} s, from {summary['origin']}, {summary['created']}"
    )
    keys = ("subject", "side", "task", "fitting", "events", "notes", "id")
    yield ", ".join(f"{key} {summary[key]}" for key in keys if summary[key])
    if not summary["closed"]:
        yield "NOT CLOSED: it is being recorded, or needs `myokin recover`. Its counts are not final."
    yield from summary["remarks"]
    yield ""
    yield from _streams(summary["streams"])
    yield ""
    for name, labels in summary["labels"].items():
        yield from label_lines(name, labels, name == summary["default_labels"])
    if not summary["labels"]:
        yield "No labels: the session is raw only. `myokin label` makes them."
    for amendment in summary["amendments"]:
        reason = f" ({amendment['reason']})" if amendment["reason"] else ""
        yield f"Amendment {amendment['number']}, {amendment['created']}: {amendment['change']}{reason}"
    yield from (f"Warning: {warning}" for warning in summary["warnings"])
