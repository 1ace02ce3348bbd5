from pathlib import Path
from typing import Annotated

from typer import Argument


def command(rig: Annotated[Path, Argument(help="The file to write.")] = Path("rig.toml")) -> None:
    """Write a commented rig file, with a standard arm montage."""
    from importlib.resources import files

    from edge.errors import UserError
    from storage.durable import write_file

    if rig.exists():
        raise UserError(f"{rig} already exists, and is never overwritten. Choose another name.")
    write_file(rig, (files("edge.rig") / "template.toml").read_bytes())
    print(f"Wrote {rig}. It simulates a rig until you enter your devices. Then run `myokin doctor {rig}`.")
