"""Small bundles of a network alone, and ways to edit, read and run any bundle."""

import re
import shutil
from pathlib import Path

from implantc.export._bundle import Bundle, write_bundle
from implantc.export._bundle.bundle import Options
from implantc.export._compiled import Compiled
from implantc.sim._engines import open_session
from support.graphs import Builder
from support.tools import need_engine

STORED = Path(__file__).parents[1] / "stored/1"


def network_bundle(folder, *, widths=(24, 16, 5), name="dense"):
    """Returns the bundle and some raw examples for it."""
    builder = Builder(seed=0)
    value = builder.input((1, widths[0]))
    for width in widths[1:]:
        value = builder.dense(value, width)
    return graph_bundle(folder, builder, name)


def graph_bundle(folder, builder, name):
    graph, inputs = builder.finish()
    options = Options(optimize="speed", activations="int8")
    return write_bundle(folder / name, Compiled(graph), name, options), inputs


def with_code(bundle, folder, function, statements):
    """A copy of the bundle at this path, in which a function begins with these statements."""
    copy = shutil.copytree(bundle, folder / "edited")
    start = re.compile(rf"^\w[^\n;]*\b{function}\([^)]*\) \{{\n", re.MULTILINE)
    (file,) = (file for file in copy.glob("firmware/src/*.c") if start.search(file.read_text()))
    file.write_text(start.sub(lambda match: f"{match[0]}{statements}\n", file.read_text()))
    return copy


def reply_of(bundle, engine, commands, target="nrf52840"):
    """What the detector of the bundle at this path answers, from a fresh start."""
    need_engine(engine, target)
    with open_session(Bundle.open(bundle), engine, target=target) as session:
        return session.send(commands)


def contents(folder):
    """The bytes of every file under a folder, by its path there."""
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder).as_posix(): file.read_bytes() for file in files}
