"""Small recordings, networks and bundles, made without torch."""

import itertools

import edfio
import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper
from scipy import signal

RATE_HZ = 207
CHANNELS = ("Fp2-F8", "T8-F8")

PIPELINE = """
[input]
device = "subq"
channels = ["Fp2-F8", "T8-F8"]

[[filter]]
kind = "bandpass"
low_hz = 0.5
high_hz = 45
order = 8

[window]
seconds = 5
hop_seconds = 2.5

[[stage]]
kind = "features"
set = "subq14"

[[stage]]
kind = "scale"
method = "minmax"

[[stage]]
kind = "network"

[[stage]]
kind = "reconstruction_error"
name = "score"
inputs = ["scale", "network"]

[[stage]]
kind = "threshold"
name = "decision"
quantile = 0.8

[[stage]]
kind = "vote"
seconds = 10

[[stage]]
kind = "events"
label = "pges"
"""


def background(seconds, *, rms_uv=20.0, seed=0, channels=2):
    """Noise with a falling spectrum, in µV, as frames by channels."""
    white = np.random.default_rng(seed).standard_normal((round(seconds * RATE_HZ), channels))
    coloured = signal.lfilter([1], [1, -0.9], white, axis=0)
    return coloured * rms_uv / coloured.std()


def to_counts(microvolts):
    return np.clip(np.round(microvolts * 10), -32768, 32767).astype(np.int16)


def write_recording(path, microvolts=None, events=(), *, seed=0, patient=None):
    """By default two minutes, with PGES in them. An event is (onset, duration, text)."""
    if microvolts is None:
        microvolts = background(120, seed=seed)
        microvolts[60 * RATE_HZ : 80 * RATE_HZ] /= 12
        events = events or [(60, 20, "PGES")]
    signals = [
        edfio.EdfSignal(
            np.clip(column, -3276.8, 3276.7),
            RATE_HZ,
            label=label,
            physical_dimension="uV",
            physical_range=(-3276.8, 3276.7),
        )
        for label, column in zip(CHANNELS, microvolts.T, strict=True)
    ]
    annotations = [edfio.EdfAnnotation(*event) for event in events]
    edfio.Edf(signals, annotations=annotations, patient=patient).write(path)
    return path


def write_dense_network(path, widths=(14, 8, 14), *, seed=0):
    """An ONNX file with random weights, ReLU between its layers and a sigmoid at its end."""
    random = np.random.default_rng(seed)
    nodes, weights, value = [], [], "x"
    for index, shape in enumerate(itertools.pairwise(widths)):
        matrix = random.standard_normal(shape) / np.sqrt(shape[0])
        weights.append(numpy_helper.from_array(matrix.astype(np.float32), f"w{index}"))
        activation = "Sigmoid" if index == len(widths) - 2 else "Relu"
        nodes.append(helper.make_node("MatMul", [value, f"w{index}"], [f"m{index}"], f"fc{index}"))
        value = f"a{index}"
        nodes.append(helper.make_node(activation, [f"m{index}"], [value], value))
    graph = helper.make_graph(
        nodes,
        "dense",
        [helper.make_tensor_value_info("x", TensorProto.FLOAT, [1, widths[0]])],
        [helper.make_tensor_value_info(value, TensorProto.FLOAT, [1, widths[-1]])],
        weights,
    )
    onnx.save(helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)]), path)
    return path


def tiny_bundle(folder, *, name="tiny", pipeline=PIPELINE, widths=(14, 8, 14), **options):
    """Export a whole detector to folder/name. Equal calls give equal C, and share their builds."""
    from implantc.export import export

    folder.mkdir(parents=True, exist_ok=True)
    (folder / "pipeline.toml").write_text(pipeline, encoding="utf-8")
    export(
        write_dense_network(folder / "model.onnx", widths),
        folder / name,
        calibrate=[write_recording(folder / "calibration.edf", background(120, seed=7))],
        pipeline=folder / "pipeline.toml",
        name=name,
        **options,
    )
    return folder / name


# Every general stage at once, wired so that each has something to do.
EVERY_STAGE = (
    PIPELINE
    + """
[[stage]]
kind = "quality"

[[stage]]
kind = "amplitude"

[[stage]]
kind = "baseline"
inputs = ["features"]
seconds = 20
limit = 0.5
quality = "quality"

[[stage]]
kind = "history"
windows = 3

[[stage]]
kind = "zscore"
clip = 2

[[stage]]
kind = "score"
name = "loudness"
inputs = ["amplitude"]
combine = "max"

[[stage]]
kind = "threshold"
name = "loud"
value = 100

[[stage]]
kind = "arm"
inputs = ["decision", "loud"]
seizure_seconds = 5

[[stage]]
kind = "gate"
inputs = ["vote"]
arm = "arm"
quality = "quality"

[[stage]]
kind = "suppression"
label = "quiet"
anomaly = "decision"
confirm_seconds = [8, 3]
alarm_seconds = [10, 20]
"""
)


# What a worn alarm has and EVERY_STAGE can't: bridged gaps, a rate that isn't whole, a narrow
# converter, and the stages that follow PGES against the patient's background.
WORN_ALARM = (
    PIPELINE.replace("[window]", "[window]\nbridge_seconds = 8").replace(
        "[input]", "[input]\nrate_hz = 207.03\nadc_bits = 14"
    )
    + """
[[filter]]
kind = "stimulation"
hz = 130

[[stage]]
kind = "quality"
hum_uv = 100
beside_hum_uv = 5
tells_faint = true

[[stage]]
kind = "level"

[[stage]]
kind = "background"
seconds = 60
known_seconds = 10

[[stage]]
kind = "threshold"
name = "loud"
inputs = ["background_surge"]
value = 3

[[stage]]
kind = "arm"
inputs = ["decision", "loud"]
seizure_seconds = 5
marks_by_clock = true

[[stage]]
kind = "postictal"
label = "quiet"
shares = [0.4, 0.7]
confirm_seconds = [6, 3]
unverified_seconds = 8
alarm_seconds = [10, 20]
"""
)


# It calls anything under 6 µV PGES, so noise, gain and gaps all break it.
NAIVE_ALARM = (
    PIPELINE.split('[[stage]]\nkind = "reconstruction_error"')[0]
    + """
[[stage]]
kind = "amplitude"

[[stage]]
kind = "score"
combine = "max"

[[stage]]
kind = "threshold"
name = "decision"
value = 6
direction = "below"
"""
)


def with_upkeep(pipeline):
    """The same with a small log and checkpoints, and with every key adjustable that can be."""
    times = "[0.5, 100]"
    ranges = {
        "threshold": {"value": "[0, 1000]"},
        "events": {"min_seconds": "[0, 20]"},
        "arm": {"seconds": times, "seizure_seconds": times},
        "suppression": {"deep_uv": "[1, 3]", "limit_uv": "[3, 9]"},
        "postictal": {"limit_uv": "[2, 30]", "shares": "[0.1, 1]", "unverified_seconds": times},
    }
    for kind in ("suppression", "postictal"):
        ranges[kind] |= dict.fromkeys(("confirm_seconds", "ride_seconds", "alarm_seconds"), times)
    for kind, keys in ranges.items():
        lines = "".join(f"adjustable.{key} = {bounds}\n" for key, bounds in keys.items())
        pipeline = pipeline.replace(f'kind = "{kind}"\n', f'kind = "{kind}"\n{lines}')
    return f"{pipeline}\n[log]\nevents = 5\nfaults = 3\n\n[checkpoint]\n"


def eventful_signal(seed, pieces=24):
    """Stretches of every kind, from silence to full scale, as a list of arrays of counts."""
    random = np.random.default_rng(seed)
    stretches = []
    for index in range(pieces):
        size = int(random.integers(2, 25) * RATE_HZ + random.integers(RATE_HZ))
        noise = background(26, rms_uv=1, seed=seed * 100 + index)[:size]
        times = np.arange(size)[:, None] / RATE_HZ
        kinds = [
            noise * 300,
            noise * 1.5,
            noise * 20,
            noise * 3.5,
            np.zeros((size, 2)),
            noise + 200 * np.sin(2 * np.pi * 50 * times),
            np.sign(np.sin(2 * np.pi * 3 * times)) * [4000, -4000],
            random.uniform(-3300, 3300, (size, 2)),
            np.where(np.arange(size)[:, None] == size // 2, 3000, noise * [0.1, 0]),
            noise * [1.5, 0],
        ]
        stretches.append(to_counts(kinds[index if index < len(kinds) else random.integers(4)]))
    return stretches
