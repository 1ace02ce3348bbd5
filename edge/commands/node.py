from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer(no_args_is_help=True, help="Build, flash and check the nodes' firmware.")

Board = Annotated[str, typer.Option(metavar="stm32f407|stm32f746|qemu-m4|qemu-m7")]
Baud = Annotated[int, typer.Option(help="The link's rate.")]


@app.command()
def build(
    board: Board = "stm32f407",
    out: Annotated[Path | None, typer.Option(metavar="FILE.elf", help="Default: myokin-BOARD.elf.")] = None,
    baud: Baud = 115200,
) -> None:
    """Compile the firmware."""
    from ik_core.firmware import build as firmware
    from storage.durable import refuse_other_kind, staged_file

    out = out or Path(f"myokin-{board}.elf")
    refuse_other_kind(out, ".elf")
    with staged_file(out) as temporary:
        firmware.build(board, temporary.absolute(), baud)
    print("Wrote {}: {} bytes of flash, {} of RAM.".format(out, *firmware.sizes(out)))


@app.command()
def flash(board: Board = "stm32f407", baud: Baud = 115200) -> None:
    """Compile the firmware, and write it to a Discovery board with OpenOCD."""
    from tempfile import TemporaryDirectory

    from ik_core.firmware import build as firmware

    with TemporaryDirectory() as folder:
        firmware.flash(board, Path(folder), baud)
    print(f"Flashed the {board}. Try it with `myokin node check PORT`.")


@app.command()
def check(
    port: Annotated[str, typer.Argument(help="A serial port, qemu or qemu-m7.")] = "qemu", baud: Baud = 115200
) -> None:
    """Greet a node, and compare its answers with the gateway's."""
    from edge.nodes.checking import check_node
    from edge.text import show

    show([check_node(port, baud)])
