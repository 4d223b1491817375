"""How the time for a folder grows with its files: the figures in docs/input-formats.md.

Each file holds 4 s, so that the work for each file shows, and not that for its samples.
"""

import datetime
import tempfile
import time
from pathlib import Path

import common
import edfio
import numpy as np

from implantc.recordings import ReadOptions, inspect_recording

START = datetime.datetime(2020, 3, 1)
RATE_HZ = 207


def write_folder(folder: Path, count: int) -> None:
    """Files an hour apart, and two lists that each give every file one seizure."""
    noise = np.random.default_rng(0).normal(0, 30, (2, 4 * RATE_HZ))
    signals = [
        edfio.EdfSignal(row, RATE_HZ, label=label, physical_dimension="uV")
        for label, row in zip(("Fp2-F8", "T8-F8"), noise, strict=True)
    ]
    edf = edfio.Edf(signals)
    named, dated = ["file,onset,duration,label"], ["onset,duration,label"]
    (folder / "files").mkdir()
    for number in range(count):
        start = START + datetime.timedelta(hours=number)
        edf.startdate, edf.starttime = start.date(), start.time()
        edf.write(folder / "files" / f"{number}.edf")
        named.append(f"{number}.edf,1,2,seizure")
        dated.append(f"{start + datetime.timedelta(seconds=1)},2,seizure")
    for name, rows in (("named.csv", named), ("dated.csv", dated)):
        (folder / name).write_text("\n".join(rows))


def processor_s(folder: Path, count: int, events: Path | None) -> float:
    start = time.process_time()
    result = inspect_recording(folder / "files", reading=ReadOptions(events=events))
    elapsed = time.process_time() - start
    found = sum(len(one["events"]) for one in result["recordings"])
    assert (len(result["recordings"]), found) == (count, count if events else 0)
    return elapsed


def growth() -> None:
    common.show_header("Files", "No labels", "One list by file", "One list by date")
    for count in common.size([200, 2000, 20_000], [10]):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            write_folder(folder, count)
            lists = (None, folder / "named.csv", folder / "dated.csv")
            cells = [f"{processor_s(folder, count, events):.1f} s" for events in lists]
        common.show_row(count, *cells)


if __name__ == "__main__":
    common.main([growth])
