"""Small SVG plots, and the page that holds them. They need no script and no file beside them."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from training_export.quality import Floats

INK, ACCENT, SECOND, ALARM = "#64748b", "#0d7f8c", "#d97706", "#dc2626"
_LEFT, _BOTTOM, _TOP = 46, 20, 22
_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#172230;background:#f4f6f8;margin:0}
main{max-width:1060px;margin:auto;padding:16px}h1{font-size:24px;overflow-wrap:anywhere}
h2{font-size:18px;margin:0 0 8px}
section{background:#fff;border:1px solid #dde3ea;border-radius:10px;padding:14px 16px;margin:14px 0;overflow-x:auto}
.plots{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(100%,420px),1fr));gap:6px 18px}
svg{width:100%;height:auto}table{border-collapse:collapse}td,th{padding:3px 14px 3px 0;text-align:left}
th{color:#566374;font-weight:600}tr+tr{border-top:1px solid #edf0f4}ul{padding-left:20px;margin:6px 0}
.good{border-left:6px solid #15803d}.warning{border-left:6px solid #d97706}.bad{border-left:6px solid #dc2626}
"""


@dataclass(frozen=True)
class Series:
    """A line, or with `high` the band from `y` up to it. NaN leaves a hole."""

    x: ArrayLike
    y: ArrayLike
    high: ArrayLike | None = None
    colour: str = ACCENT
    opacity: float = 1.0


def _ticks(low: float, high: float, most: int) -> Floats:
    rough = (high - low) / most
    step = next(s for k in (1, 2, 5, 10) if (s := k * 10 ** np.floor(np.log10(rough))) >= rough)
    ticks: Floats = np.arange(np.ceil(low / step), np.floor(high / step) + 1) * step + 0.0
    return ticks


def _range(values: Floats) -> tuple[float, float]:
    known = values[np.isfinite(values)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
    return (
        (low, high)
        if high - low > 1e-9 * max(abs(high), 1)
        else (low - 1 - abs(low) * 1e-3, high + 1 + abs(high) * 1e-3)
    )


def _points(x: Floats, y: Floats) -> str:
    return " ".join(f"{a:.0f},{b:.0f}" for a, b in zip(x.tolist(), y.tolist(), strict=True))


def plot(
    title: str, series: Sequence[Series], x_unit: str, marked: Iterable[tuple[float, float]] = (), height: int = 130
) -> str:
    """`marked` spans of x are tinted."""
    width, fine = 500, 4  # paths are drawn in whole quarter units, which keeps them short
    data = [
        (np.asarray(s.x, float), np.asarray(s.y, float), np.asarray(s.y if s.high is None else s.high, float))
        for s in series
    ]
    left, right = _range(np.concatenate([[], *(x for x, _, _ in data)]))
    low, high = _range(np.concatenate([[], *(part for _, *parts in data for part in parts)]))

    def across(x: ArrayLike) -> Floats:
        result: Floats = _LEFT + (np.asarray(x, float) - left) / (right - left) * (width - _LEFT - 10)
        return result

    def up(y: ArrayLike) -> Floats:
        result: Floats = height - _BOTTOM - (np.asarray(y, float) - low) / (high - low) * (height - _BOTTOM - _TOP)
        return result

    def parts() -> Iterator[str]:
        yield f'<text x="{_LEFT}" y="13" font-size="12" font-weight="600" fill="#172230">{escape(title)}</text>'
        for start, end in marked:
            a, b = across(np.clip([start, end], left, right))
            yield (
                f'<path d="M{a:.0f} {_TOP}H{max(b, a + 1):.0f}V{height - _BOTTOM}H{a:.0f}" fill="{ALARM}" '
                'opacity=".13"/>'
            )
        for tick in _ticks(low, high, 4):
            yield f'<path d="M{_LEFT} {up(tick):.0f}H{width - 10}" stroke="#e5e9ef"/>'
            yield f'<text x="{_LEFT - 5}" y="{up(tick) + 3:.0f}" text-anchor="end">{tick:.6g}</text>'
        for tick in _ticks(left, right, 7):
            yield f'<text x="{across(tick):.0f}" y="{height - 5}" text-anchor="middle">{tick:.6g}</text>'
        yield (
            f'<text x="0" y="{height - 5}">{escape(x_unit)}</text><g transform="scale({1 / fine})" '
            f'stroke-width="{fine}" stroke-linejoin="round">'
        )
        for s, (x, y, top) in zip(series, data, strict=True):
            runs = np.flatnonzero(np.diff(np.isfinite(y + top), prepend=False, append=False)).reshape(-1, 2)
            x, y, top = fine * across(x), fine * up(y), fine * up(top)
            backs = [f" {_points(x[a:b][::-1], top[a:b][::-1])}Z" * (s.high is not None) for a, b in runs]
            path = "".join(f"M{_points(x[a:b], y[a:b])}{back}" for (a, b), back in zip(runs, backs, strict=True))
            yield (
                f'<path d="{path}" stroke="{s.colour}" fill="{"none" if s.high is None else s.colour}" '
                f'opacity="{s.opacity}"/>'
            )
        yield "</g>"

    frame = (
        f'viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="10" fill="{INK}" role="img" '
        f'aria-label="{escape(title)}"'
    )
    return f"<svg {frame}>{''.join(parts())}</svg>"


def angle_counts(degrees: NDArray[Any]) -> NDArray[np.intp]:
    """The valid values in each of `histogram`'s steps."""
    return np.bincount(((degrees[np.isfinite(degrees)] + 180) // 5).astype(int) % 72, minlength=72)


def histogram(title: str, counts: ArrayLike) -> str:
    """Of an angle, in steps of 5° from −180°, as shares."""
    shares = 100 * np.asarray(counts, float) / max(float(np.sum(counts)), 1)
    used = np.flatnonzero(shares)
    first, last = (max(used[0] - 2, 0), min(used[-1] + 3, len(shares))) if len(used) else (0, len(shares))
    edges, heights = np.repeat(np.arange(first, last + 1) * 5 - 180, 2)[1:-1], np.repeat(shares[first:last], 2)
    return plot(f"{title}, % of the time", [Series(edges, 0 * heights, heights, opacity=0.8)], "°", height=110)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ("".join(f"<td>{escape(str(cell))}</td>" for cell in row) for row in rows)
    return (
        "<table><tr>"
        + "".join(f"<th>{escape(cell)}</th>" for cell in header)
        + "".join(f"</tr><tr>{line}" for line in lines)
        + "</tr></table>"
    )


def bullets(texts: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"


def section(title: str, *html: str, plots: Sequence[str] = (), kind: str = "") -> str:
    return (
        f'<section class="{kind}"><h2>{escape(title)}</h2>{"".join(html)}<div '
        f'class="plots">{"".join(plots)}</div></section>'
    )


def page(title: str, sections: Iterable[str]) -> str:
    head = '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
    head += f'<link rel="icon" href="data:,"><title>{escape(title)}</title><style>{_STYLE}</style>'
    return f"{head}<main><h1>{escape(title)}</h1>{''.join(sections)}</main></html>\n"
