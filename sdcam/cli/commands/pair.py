"""On the host: make the file that lets one camera send to it.

Copy the file to the camera and give it to 'sdcam capture --send'. It holds the host's address and
the camera's secret key. A running 'sdcam receive' accepts the camera at once.
"""

import argparse
import shlex
import socket
from pathlib import Path

from sdcam.cli.options import add_keys_flag
from sdcam.common.values import DEFAULT_PORT, parse_address
from sdcam.link.keys import HostKeys

EXAMPLES = [
    "sdcam pair garden",
    "sdcam pair roof --address 192.168.1.20 -o roof.key",
]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="the camera's name, and its folder's")
    parser.add_argument(
        "--address",
        metavar="HOST[:PORT]",
        help=f"where the camera finds this host (default: its .local name, port {DEFAULT_PORT})",
    )
    parser.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="the pairing file (default: NAME.key)"
    )
    add_keys_flag(parser)
    parser.add_argument(
        "--force", action="store_true", help="replace the camera's key and an existing file"
    )


def run(arguments: argparse.Namespace) -> int:
    own_name = socket.gethostname()
    address = parse_address(
        arguments.address or (own_name if "." in own_name else f"{own_name}.local")
    )
    output = arguments.output or Path(f"{arguments.name}.key")
    HostKeys(arguments.keys).pair(arguments.name, address, output, overwrite=arguments.force)
    receive = ["sdcam", "receive", "-o", "cameras"]
    if arguments.keys:
        receive += ["--keys", str(arguments.keys)]
    if address.port != DEFAULT_PORT or address.ipv6:
        receive += ["--listen", f"{'[::]' if address.ipv6 else '0.0.0.0'}:{address.port}"]
    print(f"Paired {arguments.name}, which will dial {address}. Move {output} to it, then run")
    print(f"  here:          {shlex.join(receive)}")
    print(f"  on the camera: sdcam capture -o spool --send {shlex.quote(output.name)}")
    return 0
