from itertools import count
from pathlib import Path
from typing import Annotated

from typer import Argument


def command(
    folder: Annotated[Path | None, Argument(metavar="[DIR]", help="Default: a new myokin-demo.")] = None,
) -> None:
    """Run the whole chain on the simulated rig."""
    from edge.demo import demo

    names = (Path("myokin-demo" + f"-{number}" * (number > 1)) for number in count(1))
    for line in demo(folder or next(name for name in names if not name.exists())):
        print(line, flush=True)
