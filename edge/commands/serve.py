from pathlib import Path
from typing import Annotated

from typer import Option

from edge.commands._shared import Data, RigName


def command(
    rig: RigName,
    data: Data = Path("sessions"),
    host: Annotated[str, Option(help="Any but loopback needs the token.")] = "127.0.0.1",
    port: int = 8080,
    protocol: Annotated[Path | None, Option(metavar="FILE.toml", help="The guided protocol's tasks.")] = None,
    media: Annotated[Path, Option(metavar="DIR", help="Where backup disks are mounted.")] = Path("/media"),
    print_address: Annotated[bool, Option("--print-address", help="Only print the address, as a QR code too.")] = False,
) -> None:
    """Run the field console."""
    from edge.console.guard import is_loopback, load_token
    from edge.console.server import address, serve
    from edge.protocol.plan import load_protocol
    from edge.rig import load_rig

    if print_address:
        import segno

        print(link := address(host, port, None if is_loopback(host) else load_token(data)))
        segno.make(link, micro=False).terminal(compact=True)
    else:
        serve(load_rig(rig), data, host, port, load_protocol(protocol), media)
