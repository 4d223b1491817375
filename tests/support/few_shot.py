"""Small cohorts and bundles for the few-shot tests."""

import numpy as np

from support.detectors import RATE_HZ, background, tiny_bundle, write_recording

QUICK_DACTRL = {"features": ["rms", "zero_crossings", "line_length"], "epochs": 6}

ENROLLING = """
[input]
device = "subq"
channels = ["Fp2-F8", "T8-F8"]

[window]
seconds = 1

[[stage]]
kind = "features"
set = "subq14"
only = ["abs_mean", "abs_max", "petrosian_fd"]

[[stage]]
kind = "scale"

[[stage]]
kind = "network"

[[stage]]
kind = "prototypes"
classes = ["background", "pges"]
population = [[1, 0, 0.5, 0, 1], [0, 1, 0.5, 1, 0]]
population_weight = 1
shots = [0, 1, 3]
temperature = [0.3, 0.02, 0.001]
set_limit = [0.6, 0.9, 1.9]
day_zero_shots = 3
day_zero_lead_seconds = 4
day_zero_rest_seconds = 5

[[stage]]
kind = "score"

[[stage]]
kind = "threshold"
name = "decision"
value = 0.5

[[stage]]
kind = "events"
label = "pges"

[[stage]]
kind = "history"
inputs = ["prototypes"]
windows = 4

[[stage]]
kind = "score"
name = "smoothed"
"""

SLEEPING = (
    ENROLLING.replace(
        '[[stage]]\nkind = "features"',
        '[[stage]]\nkind = "arm"\nseconds = 6\nmarks_by_clock = true\n\n'
        '[[stage]]\nkind = "features"',
    )
    .replace("day_zero_shots = 3", "day_zero_shots = 3\nday_zero_refresh_seconds = 40")
    .replace("value = 0.5", "value = 0.9999")
    + """
[[sleep]]
first = "features"
last = "decision"
wake = ["arm", "decision", "prototypes_wanted"]

[[sleep]]
first = "history"
last = "smoothed"
every = 3
results = "hold"
"""
)


def enrolling_bundle(folder, pipeline=ENROLLING):
    return tiny_bundle(folder, name="shots", pipeline=pipeline, widths=(6, 8, 5))


def write_slow_waves(path, *, seed, labelled="waves", gain=1.0, waves_uv=60):
    """100 s, with slow waves in the second half. The "waves" or the "rest" are labelled PGES."""
    microvolts = background(100, seed=seed)
    half = 50 * RATE_HZ
    microvolts[half:] += waves_uv * np.sin(2 * np.pi * np.arange(half) / RATE_HZ)[:, None]
    onset_s = {"waves": 50, "rest": 0}[labelled]
    return write_recording(path, microvolts * gain, [(onset_s, 50, "PGES")])


def write_cohort(folder, *, patients=4, changes=None, waves_uv=60):
    """Patients p0, p1..., each with recordings a and b. `changes` has options by file, as p0a."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = ["file,patient,group"]
    for patient in range(patients):
        for number, letter in enumerate("ab"):
            name = f"p{patient}{letter}"
            options = {"seed": 2 * patient + number, "waves_uv": waves_uv}
            write_slow_waves(folder / f"{name}.edf", **options | (changes or {}).get(name, {}))
            lines.append(f"{name}.edf,p{patient},{('ANT', 'CeM')[patient % 2]}")
    (folder / "index.csv").write_text("\n".join(lines) + "\n")
    return folder
