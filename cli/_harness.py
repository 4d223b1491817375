from pathlib import Path
from typing import Annotated

import typer

from implantc.cli._console import Json, show_json


def command(
    bundle: Annotated[Path, typer.Argument(metavar="BUNDLE", help="A bundle that has a pipeline.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="A folder for the project.")],
    as_json: Json = False,
) -> None:
    """Write a C project that lets replay run a bundle on your board.

    You fill in three functions: read a byte, write a byte, and read the cycle counter.
    """
    from implantc.sim import harness

    result = harness(bundle, output)
    if as_json:
        show_json(result)
        return
    print(f"Wrote the harness of {result['bundle']} to {output}.")
    if result["kept"]:
        print(f"Kept your {' and '.join(result['kept'])}. Build it and flash it again, then:")
    else:
        print(f"Fill in {output / 'board.c'}, build it as CMakeLists.txt says, and flash it. Then:")
    print(f"  implantc replay {bundle} DATA --engines reference,sim,board --port PORT")
