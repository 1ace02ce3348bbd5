"""A model over a stream of EMG, and its score against labels."""

import resource
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from storage import ANGLES, Chunk, Session
from storage.manifest import StreamInfo
from training_export import plots, reference
from training_export.conditioning import Conditioner, Piece, windows
from training_export.description import ModelCard, Source
from training_export.errors import DatasetError
from training_export.loader import Floats32
from training_export.model import Model
from training_export.planning import raw_checksum
from training_export.quality import Floats, name_fault
from training_export.recipe import REFERENCE_UNIT
from training_export.rows import amplitude, rest_level
from training_export.targets import LabelTrack, target_names, wrap

#: Skin and amplifiers differ by less than this factor, and units by more.
_OTHER_UNIT = 60.0


@dataclass(frozen=True)
class Prediction:
    time: float
    """The moment that it is for: the window's last sample, and the lead."""
    values: Floats32
    valid: bool
    """False if a channel that the model uses is masked."""
    latency_s: float
    """From being handed the window's last chunk."""


class Predictor:
    def __init__(
        self,
        model: Model,
        emg: StreamInfo,
        what: str,
        subject: str | None = None,
        normal: Session | None = None,
        resample: bool = False,
        cuts: Sequence[tuple[float, float]] = (),
    ) -> None:
        """`emg` is the stream of `what`. `normal` is the subject's reference take."""
        self._model, self._what, recipe = model, what, model.card.recipe
        recipe.refuse_mismatch(emg, what, resample)
        if (recipe.unit == REFERENCE_UNIT) != (normal is not None):
            need = "Give --reference SESSION" if normal is None else "Leave out --reference"
            raise DatasetError(f"The model takes EMG in the unit `{recipe.unit}`. {need}.")
        self.conditioner = Conditioner(recipe, emg, cuts, reference.gains(normal, recipe, subject) if normal else None)
        self._needed = np.array([name not in model.card.unused_channels for name in recipe.channels])
        self._levels: list[float] = []

    def _refuse_other_unit(self, piece: Piece) -> None:
        """Judged on the first windows, so that a live rig is stopped before its predictions are used."""
        self._levels.append(amplitude(piece))
        known = [source.rest for source in self._model.card.sources if source.rest]
        level = rest_level(self._levels) if len(self._levels) == 5 and known else None
        if level and not min(known) / _OTHER_UNIT < level < max(known) * 5 * _OTHER_UNIT:
            raise DatasetError(
                f"The EMG of {self._what} is {level / np.median(known):.2g} times the size of that in training: a "
                "mismatch of unit. Import it with the right --emg-unit, or correct the rig's gain."
            )

    def run(self, chunks: Iterable[Chunk]) -> Iterator[Prediction]:
        recipe, run, handed = self._model.card.recipe, None, 0.0

        def timed() -> Iterator[Chunk]:
            nonlocal handed
            for chunk in chunks:
                handed = time.perf_counter()
                yield chunk

        for cut in windows(self.conditioner.pieces(timed()), recipe.window, recipe.stride):
            if cut.piece.run != run:
                run = cut.piece.run
                self._model.reset()
            if len(self._levels) < 5:
                self._refuse_other_unit(cut.piece)
            sound = bool((cut.piece.sound >= self._needed).all())
            for window, end in zip(cut.emg, cut.piece.time[cut.ends], strict=True):
                values = self._model(window)
                valid = sound and bool(np.isfinite(values).all())
                yield Prediction(float(end) + recipe.lead_ms / 1000, values, valid, time.perf_counter() - handed)


def in_strides(chunks: Iterable[Chunk], samples: int) -> Iterator[Chunk]:
    """As a device would deliver them."""
    for time_, values in chunks:
        yield from (Chunk(time_[at : at + samples], values[at : at + samples]) for at in range(0, len(time_), samples))


def source_of(card: ModelCard, session: Session) -> Source | None:
    """The dataset's entry for this session, or for another import of its recording."""
    raw = raw_checksum(session)
    return next((source for source in card.sources if source.id == session.id or source.raw == raw), None)


def points_of(targets: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(name[:-2] for name in targets if name not in target_names()))


@dataclass
class Score:
    """Predictions beside their labels, which are NaN where either is invalid."""

    card: ModelCard
    time: Floats
    predicted: Floats
    true: Floats
    latency_s: Floats
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, card: ModelCard, predictions: Iterable[Prediction], track: LabelTrack, what: str) -> "Score":
        kind = np.dtype([("time", "f8"), ("values", "f4", (len(card.targets),)), ("valid", "?"), ("latency", "f4")])
        made = np.fromiter(((p.time, p.values, p.valid, p.latency_s) for p in predictions), kind)
        if not len(made):
            raise DatasetError(
                f"{what} has no window of sound EMG: it is too short, or flat, as in a wrong unit. See `myokin report`."
            )
        names = target_names(points_of(card.targets))
        lots = (track.at(lot).T for lot in np.array_split(made["time"], 1 + len(made) // 1000))
        true = np.concatenate(list(lots))[:, [names.index(name) for name in card.targets]].astype(np.float64)
        true[~made["valid"]] = np.nan
        if np.isnan(true).all():
            raise DatasetError(
                f"No valid prediction on {what} has a valid label for {', '.join(card.targets)}. See `myokin report`."
            )
        warnings = (
            [f"{count} of {len(made)} predictions were invalid, and are not scored."]
            if (count := np.sum(~made["valid"]))
            else []
        )
        return cls(
            card, made["time"], made["values"].astype(np.float64), true, made["latency"].astype(np.float64), warnings
        )

    def _rmse(self, predicted: Floats) -> dict[str, float]:
        errors = np.where(
            [name in ANGLES for name in self.card.targets], wrap(predicted - self.true), predicted - self.true
        )
        known = ((name, error[np.isfinite(error)]) for name, error in zip(self.card.targets, errors.T, strict=True))
        return {
            name: float(np.sqrt(np.mean(error**2)))
            for name, error in known
            if len(error) and name in self.card.target_mean
        }

    def summary(self) -> dict[str, Any]:
        """Plain data, as `myokin check --json` prints it."""
        ms = {f"p{q}": float(np.percentile(self.latency_s, q) * 1e3) for q in (50, 90, 99)} | {
            "max": float(self.latency_s.max() * 1e3)
        }
        return {
            "rmse_deg": self._rmse(self.predicted),
            "constant_rmse_deg": self._rmse(
                np.array([self.card.target_mean.get(name, np.nan) for name in self.card.targets])
            ),
            "windows": len(self.time),
            "latency_ms": ms,
            "stride_ms": self.card.recipe.stride_ms,
            "peak_memory_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
            "warnings": self.warnings,
        }

    def rows(self) -> list[list[str]]:
        summary = self.summary()
        pairs = ((name, error, summary["constant_rmse_deg"][name]) for name, error in summary["rmse_deg"].items())
        rows = [
            [name, f"{own:.3g}", f"{constant:.3g}", f"{own / constant:.2f}" if constant else "-"]
            for name, own, constant in pairs
        ]
        return [["target", "RMS error", "the training mean's", "ratio"], *rows]

    def failures(self, rmse: float | None, ratio: float | None, latency_ms: float | None) -> list[str]:
        """The thresholds that are not met. A target that could not be scored meets none."""
        summary, found = self.summary(), []
        for name in self.card.targets if rmse is not None or ratio is not None else ():
            own, constant = (summary[key].get(name, np.nan) for key in ("rmse_deg", "constant_rmse_deg"))
            if not (
                own <= (np.inf if rmse is None else rmse) and own <= (np.inf if ratio is None else ratio * constant)
            ):
                found.append(
                    f"{name} errs by {own:.3g}, and the constant by {constant:.3g}"
                    if own >= 0
                    else f"{name} has no label"
                )
        if latency_ms is not None and (p99 := summary["latency_ms"]["p99"]) > latency_ms:
            found.append(f"the latency's 99th percentile is {p99:.2f} ms")
        return found

    def timing(self) -> str:
        summary = self.summary()
        latency = ", ".join(f"{key} {value:.2f}" for key, value in summary["latency_ms"].items())
        return (
            f"Latency in ms: {latency}; the stride is {summary['stride_ms']:g}. Peak memory: "
            f"{summary['peak_memory_mb']:.0f} MB."
        )

    def html(self, title: str) -> str:
        header, *rows = self.rows()
        shown = slice(None, None, 1 + len(self.time) // 1500)
        curves = [
            plots.plot(
                f"{name}: label (teal), prediction (orange)",
                [
                    plots.Series(self.time[shown], true[shown]),
                    plots.Series(self.time[shown], own[shown], colour=plots.SECOND),
                ],
                "s",
            )
            for name, true, own in zip(self.card.targets, self.true.T, self.predicted.T, strict=True)
        ]
        notes = plots.bullets([*self.warnings, self.timing(), self.card.recipe.describe()])
        return plots.page(
            title, [plots.section("Errors", plots.table(header, rows), notes), plots.section("Over time", plots=curves)]
        )


def check_session(
    model: Model, session: Session, labels: str | None = None, normal: Session | None = None, resample: bool = False
) -> Score:
    card, emg, what = model.card, session.stream("emg"), str(session.path)
    name, label_set = session.label_set(labels)
    if session.task == reference.REFERENCE or session.rejected:
        raise DatasetError(
            f"{what} is a {'rejected' if session.rejected else 'reference'} take, which is never scored. Give another."
        )
    if outdated := session.outdated(name):
        raise DatasetError(outdated)
    if lacking := set(points := points_of(card.targets)) - set(label_set.positions):
        raise DatasetError(
            f"The labels of {what} hold no {', '.join(sorted(lacking))} position. Use a --method that gives it."
        )
    source = source_of(card, session)
    predictor = Predictor(model, emg, what, session.subject, normal, resample, source.cuts if source else ())
    chunks = in_strides(session.read("emg"), max(1, round(card.recipe.stride_ms * emg.rate_hz / 1000)))
    score = Score.of(
        card, predictor.run(chunks), LabelTrack(session.labels(name), label_set.rate_hz, None, points), what
    )
    trained = {(s.subject or "").casefold() for s in card.sources if any(block.split == "train" for block in s.blocks)}
    if source and any(block.split == "train" for block in source.blocks):
        score.warnings.append(f"{what} was in the training split, whole or in part: these errors flatter the model.")
    elif session.subject and session.subject.casefold() in trained:
        score.warnings.append(
            f"The model has seen other takes of {session.subject}; expect larger errors on a new person."
        )
    faults = (key for key, count in sorted(predictor.conditioner.faults.items()) if count and key[1] != "missing")
    score.warnings += [*session.warnings(name), *(name_fault(*key, " at times") for key in faults)]
    return score
