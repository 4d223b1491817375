"""The figures in docs/recipes/subq-pges.md, all in int8 and on patients left out.

The patients are dealt into three folds, and each is replayed through the model that was trained, as
the shipped one is, on the other two. Those models are kept in --work, where the job `real` also
leaves a plot of every alarm.
"""

import csv
import functools
import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import common
import numpy as np
import pges_data as data
from matplotlib.figure import Figure
from pges_model import SHIPPED, load_everything, recipe

from implantc.core._face import Array
from implantc.export import export
from implantc.export._bundle import Bundle
from implantc.pipeline._events import DetectedEvent, EventCollector
from implantc.pipeline._playback import commands_for, stream_for
from implantc.recordings import Chunk, ReadOptions, find_recordings
from implantc.recordings._disturbances.catalogue import DISTURBANCES
from implantc.recordings._disturbances.stream import Dose, disturb
from implantc.sim import replay
from implantc.sim._engines import open_session
from implantc.sim._replay.event_scores import Tally, score_events
from implantc.train import train
from implantc.train._train import train_on

FOLDS = 3
LOST_PACKETS = "with 0.5 s lost in every 10"


def was_seen_in_design(patient: str) -> bool:
    """The rules and thresholds were chosen on these patients, so the rest are also given apart."""
    number = int(re.findall(r"\d+", patient)[0])
    if patient.startswith("chb"):
        return number % 2 == 1
    if patient.startswith("gb"):
        return number // 2 % 2 == 0
    return patient in ("PN00", "PN06", "PN12", "PN16", "case01", "case03", "case09", "SC400")


class Models:
    """A bundle for each patient, from the model that never saw them."""

    def __init__(self) -> None:
        work, folds = common.work(), common.size(FOLDS, 2)
        sets = (*data.TRAINING_SETS, *data.SETS_WITHOUT_SEIZURES)
        patients = sorted({row["patient"] for name, _ in sets for row in data.index_of(name)})
        self.fold_of = {patient: index % folds for index, patient in enumerate(patients)}
        folders = [work / f"fold-{fold}" for fold in range(folds)]
        if not all(folder.exists() for folder in folders):
            everything = load_everything()
            for fold, folder in enumerate(folders):
                left_out = [name for name, place in self.fold_of.items() if place == fold]
                train_on(recipe(), everything.without(left_out), work / f"model-{fold}")
                export(work / f"model-{fold}", folder)
        self.bundles = [Bundle.open(folder) for folder in folders]
        self.detector = self.bundles[0].detector()

    def alarms(self, patient: str, chunks: Iterable[Chunk]) -> list[DetectedEvent]:
        """Of PGES, verified or not."""
        collector = EventCollector(self.detector.ports, data.RATE_HZ)
        with open_session(self.bundles[self.fold_of.get(patient, 0)], "host") as session:
            for commands in commands_for(chunks):
                collector.add(session.send(commands).results)
        return [event for event in collector.events() if event.label.endswith("pges")]


@functools.cache
def fold_models() -> Models:
    return Models()


def chunks_of(microvolts: Array) -> list[Chunk]:
    return [Chunk(0, np.rint(microvolts * 10).clip(-32768, 32767).astype(np.int16))]


def siena_montage(electrodes: Sequence[str]) -> tuple[str, str]:
    """Its electrodes differ by patient, so the first and last are set against the middle."""
    first, _, middle, _, last = electrodes
    return f"{first}-{middle}", f"{last}-{middle}"


def real() -> None:
    models = fold_models()
    with common.real("suppression.csv").open() as file:
        listed = {row["file"]: row for row in csv.DictReader(file)}
    sets: list[tuple[str, Sequence[str] | None]] = [
        ("chbmit-spliced", data.CENTRAL),
        ("chbmit-postictal", data.SUBQ.channels),
    ]
    sets += [("chbmit-postictal", data.CENTRAL), ("siena-postictal", None)]
    common.show_header("recording", "channels", "event", "onset", "duration", "listed as")
    for name, channels in sets:
        for row in common.few(data.index_of(name)):
            montage = channels or siena_montage(row["channels"].split())
            path = common.real(name) / row["file"]
            (source,) = find_recordings([path], ReadOptions(channels=montage))
            events = models.alarms(row["patient"], stream_for(models.detector, source.open()))
            known = listed.get(f"{name}/{row['file']}")
            reading = "{reading}, {onset_s} to {offset_s} s".format(**known) if known else ""
            for event in events:
                times = f"{event.onset_s:.1f}", f"{event.duration_s:.1f}"
                common.show_row(
                    f"{name}/{path.stem}", ", ".join(montage), event.label, *times, reading
                )
            if known and not events:
                common.show_row(f"{name}/{path.stem}", ", ".join(montage), "none", "", "", reading)
            if events:
                picture = common.work() / "alarms" / f"{name}-{path.stem}-{montage[0]}.png"
                plot(picture, path, montage, events)


def plot(
    picture: Path, path: Path, montage: Sequence[str], events: Sequence[DetectedEvent]
) -> None:
    samples = data.microvolts(path, montage)
    figure = Figure(figsize=(12, 3.5), layout="constrained")
    lanes = figure.subplots(2, sharex=True)
    for axes, name, column in zip(lanes, montage, samples.T, strict=True):
        axes.plot(np.arange(len(column)) / data.RATE_HZ, column, linewidth=0.3)
        axes.set(ylim=(-150, 150), ylabel=f"{name} (µV)")
        for event in events:
            colour = "purple" if event.label == "pges" else "grey"
            axes.axvspan(event.onset_s, event.onset_s + event.duration_s, color=colour, alpha=0.2)
    lanes[0].set_title(path.stem)
    lanes[1].set_xlabel("seconds; PGES is purple, and unverified PGES grey")
    picture.parent.mkdir(exist_ok=True)
    figure.savefig(picture, dpi=110)


def spliced() -> None:
    groups = ("convulsive", "all", "convulsive, not seen", "all, not seen")
    common.show_header("the suppression is", *groups, "duration error", "other alarms")
    seizures = common.few(data.seizures_with_background())
    for condition in (*data.CONDITIONS, LOST_PACKETS):
        score_splices(condition, seizures, condition)
    first = next(iter(data.CONDITIONS))
    score_splices("at 2 µV, with no lead-in", common.few(data.seizures_from_cold()), first)


def score_splices(title: str, seizures: Sequence[data.Seizure], condition: str) -> None:
    tallies: dict[tuple[bool, bool], Tally] = defaultdict(Tally)
    lossy = condition == LOST_PACKETS
    for seizure in seizures:
        samples, span = data.splice(seizure, next(iter(data.CONDITIONS)) if lossy else condition)
        chunks = chunks_of(samples)
        if lossy:
            doses = [Dose(DISTURBANCES["lost_packets"], 0.5)]
            chunks = list(disturb(chunks, data.SUBQ, doses, seed=0, name=seizure.name))
        events = fold_models().alarms(seizure.patient, chunks)
        tally = score_events("pges", [span], events, 1)
        for unseen in {False, not was_seen_in_design(seizure.patient)}:
            for convulsive in {False, seizure.convulsive}:
                tallies[unseen, convulsive].absorb(tally)
    order = [
        tallies[unseen, convulsive] for unseen in (False, True) for convulsive in (True, False)
    ]
    found = [f"{tally.found} of {tally.labelled}" for tally in order]
    error = np.abs(order[1].duration_errors_s).mean()
    common.show_row(title, *found, f"{error:.1f}", order[1].false_alarms)


def alarms() -> None:
    detector = fold_models().detector
    common.show_header(
        "recordings", "hours", "PGES", "unverified", "hours not seen", "alarms there"
    )
    for name, channels in data.SETS_WITHOUT_SEIZURES:
        sources = data.sources_of(name, channels)
        streams = [(item, list(stream_for(detector, item.open()))) for item in sources]
        count_alarms(name, [(item.patient, item.name, chunks) for item, chunks in streams])
    # One minute of background from each patient, as it is and at a low voltage.
    people = {seizure.patient: seizure for seizure in common.few(data.seizures_with_background())}
    for title, rms_uv in (("as recorded", None), ("at 8 µV", 8), ("at 4 µV", 4)):
        meals = [
            (name, name, chunks_of(data.chewing_then_rest(seizure.background, name, rms_uv)))
            for name, seizure in people.items()
        ]
        count_alarms(f"chewing and rest, {len(meals)} people {title}", meals)


def count_alarms(title: str, recordings: Iterable[tuple[str, str, list[Chunk]]]) -> None:
    """Each recording is given as its patient, its name and its samples."""
    hours = np.zeros(2)
    labels: tuple[list[str], list[str]] = ([], [])
    for patient, name, chunks in recordings:
        events = fold_models().alarms(patient, chunks)
        for unseen in {False, not was_seen_in_design(patient)}:
            hours[int(unseen)] += sum(len(chunk.samples) for chunk in chunks) / data.RATE_HZ / 3600
            labels[unseen].extend(event.label for event in events)
        for event in events:
            print(f"{name}: {event}", file=sys.stderr)
    counts = labels[0].count("pges"), labels[0].count("unverified_pges")
    common.show_row(title, f"{hours[0]:.1f}", *counts, f"{hours[1]:.1f}", len(labels[1]))


def simulated() -> None:
    """The shipped model beside the published method, on 24 new simulated patients."""
    work = common.work()
    cohort = common.simulated("subq", seed=0, **common.size({}, common.TINY_COHORT))
    test = common.simulated("subq", seed=100, **common.size({"patients": 24}, common.TINY_COHORT))
    train("subq-vae", [cohort], work / "subq-vae-model", epochs=common.size(None, 1))
    common.show_header("recipe", "found", "false alarms", "delay", "duration error")
    for name, model in (("subq-vae", work / "subq-vae-model"), ("subq-pges", SHIPPED)):
        export(model, work / name)
        score = replay(work / name, [test], engines=["host"])["scores"]["pges"]
        times = (score[key] for key in ("median_delay_s", "mean_duration_error_s"))
        common.show_row(
            name, f"{score['found']} of {score['labelled']}", score["false_alarms"], *times
        )


if __name__ == "__main__":
    common.main([real, spliced, alarms, simulated])
