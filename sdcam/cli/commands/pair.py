"""On the host: make the file that lets one camera send to it.

Copy the file to the camera and give it to 'sdcam capture --send'. It holds the host's address and
the camera's secret key. A running 'sdcam receive' accepts the camera at once.
"""

import shlex
import socket
from pathlib import Path

from sdcam.cli.options import KEYS, Arguments
from sdcam.common import values
from sdcam.common.options import Option
from sdcam.common.values import LINK_PORT, parse_address
from sdcam.link.keys import HostKeys

EXAMPLES = [
    "sdcam pair garden",
    "sdcam pair roof --address 192.168.1.20 -o roof.key",
]
OPTIONS = (
    Option("NAME", str, "the camera's name, and its folder's"),
    Option(
        "--address HOST[:PORT]",
        parse_address,
        f"where the camera finds this host (default: its .local name, port {LINK_PORT})",
    ),
    Option("-o --output FILE", Path, "the pairing file (default: NAME.key)"),
    KEYS,
    Option("--force", values.switch, "replace the camera's key and an existing file"),
)


def run(arguments: Arguments) -> int:
    name, host = arguments["name"], socket.gethostname()
    address = arguments["address"] or parse_address(host if "." in host else f"{host}.local")
    output = arguments["output"] or Path(f"{name}.key")
    HostKeys(arguments["keys"]).pair(name, address, output, overwrite=arguments["force"])
    receive = ["sdcam", "receive", "-o", "cameras"]
    if arguments["keys"]:
        receive += ["--keys", str(arguments["keys"])]
    if address.port != LINK_PORT or address.ipv6:
        receive += ["--listen", f"{'[::]' if address.ipv6 else '0.0.0.0'}:{address.port}"]
    print(f"Paired {name}, which will dial {address}. Move {output} to it, then run")
    print(f"  here:          {shlex.join(receive)}")
    key = shlex.quote(output.name)
    print(f"  on the camera: sdcam capture -o spool --scheme spacetime --send {key}")
    return 0
