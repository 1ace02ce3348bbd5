import json
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(no_args_is_help=True, help="Run a study: participants, fittings, an overview, backups, withdrawal.")

Study = Annotated[Path, typer.Argument(help="The folder that holds the study's sessions.")]
Subject = Annotated[str, typer.Argument(help="The participant's coded id.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]


@app.command()
def participant(
    study: Study,
    subject: Subject,
    age: Annotated[int | None, typer.Option(help="In years.")] = None,
    sex: Annotated[str | None, typer.Option(metavar="female|male|other")] = None,
    handedness: Annotated[str | None, typer.Option(metavar="right|left|ambidextrous")] = None,
    height_cm: float | None = None,
    weight_kg: float | None = None,
    upper_arm_cm: Annotated[float | None, typer.Option(help="Shoulder to elbow.")] = None,
    forearm_cm: Annotated[float | None, typer.Option(help="Elbow to wrist.")] = None,
    hand_cm: Annotated[float | None, typer.Option(help="Wrist to fingertip.")] = None,
    consent: Annotated[bool | None, typer.Option(help="Whether their data may be shared. Until set, no.")] = None,
    clear: Annotated[list[str] | None, typer.Option(metavar="FIELD", help="Forget a field, such as age.")] = None,
    remove: Annotated[bool, typer.Option("--remove", help="Strike them from the list. Sessions stay.")] = False,
) -> None:
    """Add a participant, or change the fields given."""
    from edge.text import show
    from storage.study import remove_participant, set_participant

    if remove:
        remove_participant(study, subject)
        show([f"{subject} is off the list. `myokin study find` shows where their data still is."])
        return
    given = {
        "age": age,
        "sex": sex and sex.lower(),
        "handedness": handedness and handedness.lower(),
        "height_cm": height_cm,
        "weight_kg": weight_kg,
        "upper_arm_cm": upper_arm_cm,
        "forearm_cm": forearm_cm,
        "hand_cm": hand_cm,
        "consent_to_share": consent,
    }
    fields = dict.fromkeys(name.replace("-", "_") for name in clear or [])
    person = set_participant(study, subject, fields | {key: value for key, value in given.items() if value is not None})
    show([f"{subject}: " + ", ".join(f"{key} {value}" for key, value in person.model_dump(exclude_none=True).items())])


@app.command()
def fitting(study: Study, subject: Subject) -> None:
    """Note that a participant's sensors were put on afresh. Their next takes belong to this fitting."""
    from edge.text import show
    from storage.study import start_fitting

    show([f"Fitting {start_fitting(study, subject)} has begun. It needs a calibration of its own."])


@app.command()
def overview(
    study: Study,
    sessions: Annotated[bool, typer.Option("--sessions", help="Also list each session.")] = False,
    check: Annotated[bool, typer.Option("--check", help="First read the sessions that have no verdict yet.")] = False,
    as_json: Json = False,
) -> None:
    """Show participants by tasks, with usable minutes, verdicts and verified copies."""
    from edge.study.overview import overview, overview_lines
    from edge.text import show, warn

    if check:
        from edge.progress import progress
        from edge.study.checking import check_unchecked

        with progress("Checking") as report:
            problems = check_unchecked(study, report)
        warn(problems)
    if as_json:
        print(json.dumps(overview(study), indent=1))
    else:
        show(overview_lines(overview(study), each_session=sessions))


@app.command()
def backup(
    study: Study,
    destination: Annotated[Path, typer.Argument(help="A folder on another disk.")],
    free: Annotated[bool, typer.Option("--free", help="Delete each session whose copy verifies.")] = False,
) -> None:
    """Copy new sessions and verify all copies. Run it again to resume."""
    from edge.errors import UserError
    from edge.progress import progress
    from edge.text import show, warn
    from storage.backup import back_up

    with progress("Backing up") as report:
        outcomes = list(back_up(study, destination, free=free, progress=report))
    show(f"{outcome.path}: {outcome.result}" for outcome in outcomes if outcome.result in ("copied", "freed"))
    failed = [outcome for outcome in outcomes if outcome.result == "failed"]
    show([f"{len(outcomes) - len(failed)} of {len(outcomes)} have a verified copy in {destination}."])
    if study.stat().st_dev == destination.stat().st_dev:
        warn([f"{destination} is on the same disk as the study, and would be lost with it."])
    if failed:
        raise UserError("\n".join(["Not all was backed up.", *(f"{o.path}: {o.problem}" for o in failed)]))


@app.command()
def find(
    study: Study,
    subject: Subject,
    elsewhere: Annotated[list[Path] | None, typer.Argument(help="More folders or files to search.")] = None,
    as_json: Json = False,
) -> None:
    """List every session, copy, calibration, dataset and model that holds a person. Nothing is deleted."""
    from dataclasses import asdict

    from edge.study.holdings import find_person
    from edge.text import show, table

    found = find_person(study, subject, elsewhere or [])
    if as_json:
        print(json.dumps([asdict(holding) for holding in found], indent=1))
    else:
        show(table([[holding.kind, holding.path, holding.detail] for holding in found]))
        show([f"{len(found)} found for {subject}."])
