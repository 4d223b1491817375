"""braindecode's models, and real EEG in µV to train them on."""

import csv
import functools
import sys
import types
import warnings
from typing import NamedTuple

import edfio
import numpy as np
import scipy.signal
import torch
from torch import nn

from support import zoo

MODELS = (
    *("ATCNet", "AttentionBaseNet", "AttnSleep", "BDTCN", "BIOT", "CBraMod", "CTNet", "ContraWR"),
    *("DGCNN", "Deep4Net", "EEGConformer", "EEGITNet", "EEGInceptionERP", "EEGMiner", "EEGNeX"),
    *("EEGNet", "EEGSimpleConv", "EEGSym", "EEGTCNet", "FBCNet", "FBLightConvNet", "FBMSNet"),
    *("IFNet", "Labram", "MEDFormer", "MSVTNet", "PBT", "SCCNet", "SPARCNet", "SSTDPN"),
    *("ShallowFBCSPNet", "SignalJEPA_PostLocal", "SignalJEPA_PreLocal", "SincShallowNet"),
    *("SleepStagerBlanco2020", "SleepStagerChambon2018", "SyncNet", "TCFormer", "TIDNet"),
    *("TSception", "USleep"),
)
# The first electrode of each of the recordings' pairs, for the models that ask where they are.
ELECTRODES = ("Fp1", "F7", "Fp2", "F8", "C3", "C4")


class Signal(NamedTuple):
    channels: int = 6
    seconds: int = 3
    rate: int = 200


# Those that can't take the usual window.
WINDOWS = {"AttnSleep": Signal(1, 30, 100), "USleep": Signal(2, 30, 100)}


def library():
    """The module braindecode.models."""
    try:
        import torchaudio  # noqa: F401
    except OSError:
        # PyPI's torchaudio is built for CUDA, but has Python for all that braindecode asks of it.
        stand_in = types.ModuleType("torchaudio._extension")
        stand_in._IS_TORCHAUDIO_EXT_AVAILABLE = False
        stand_in.fail_if_no_align = lambda function: function
        sys.modules[stand_in.__name__] = stand_in
    with warnings.catch_warnings(action="ignore"):
        import braindecode.models

    return braindecode.models


class WithElectrodes(nn.Module):
    """Labram is told its channels in each call."""

    def __init__(self, model):
        super().__init__()
        self.model = model

    def forward(self, x):
        return self.model(x, ch_names=list(ELECTRODES))


def build(name, **settings):
    """A classifier of two classes, with its own defaults and seeded weights."""
    import mne

    models, window = library(), WINDOWS.get(name, Signal())
    torch.manual_seed(0)
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        info = mne.create_info(ELECTRODES[: window.channels], window.rate, "eeg")
        model = getattr(models, name)(
            chs_info=info.set_montage("standard_1020")["chs"],
            n_chans=window.channels,
            n_times=window.seconds * window.rate,
            sfreq=window.rate,
            n_outputs=2,
            **settings,
        )
    return WithElectrodes(model) if name == "Labram" else model


def seizure_windows(folder, name, count):
    """From chbmit-postictal, for two groups of patients: windows, and which are in a seizure."""
    return _seizure_windows(folder, WINDOWS.get(name, Signal()), count)


@functools.cache
def _seizure_windows(folder, window, count):
    random = np.random.default_rng(0)
    with (folder / "index.csv").open(newline="", encoding="utf-8") as file:
        rows = [row for row in csv.DictReader(file) if row["part"] == "joined"]
    patients, groups = sorted({row["patient"] for row in rows}), []
    for group in (patients[::2], patients[1::2]):
        cuts = [c for row in rows if row["patient"] in group for c in _cut(folder, row, window)]
        chosen = [cuts[index] for index in random.permutation(len(cuts))[:count]]
        signals, labels = map(np.array, zip(*chosen, strict=True))
        groups.append((signals.astype(np.float32), labels.astype(np.int64)))
    return groups


def _cut(folder, row, window):
    channels = edfio.read_edf(folder / row["file"]).signals[: window.channels]
    rate, length = round(channels[0].sampling_frequency), window.seconds * window.rate
    signal = scipy.signal.resample_poly([c.data for c in channels], window.rate, rate, axis=1)
    for start in range(0, signal.shape[1] - length + 1, length):
        middle_s = (start + length / 2) / window.rate
        yield signal[:, start : start + length], middle_s < float(row["offset_s"])


def trained(model, signals, labels, steps):
    optimiser = torch.optim.AdamW(model.parameters(), 1e-3)
    random = np.random.default_rng(0)
    # Few steps would leave the usual running average near where it began.
    norms = [part for part in model.modules() if "BatchNorm" in type(part).__name__]
    for norm in norms:
        norm.momentum = max(norm.momentum or 0, 0.3)
    model.train()
    for _ in range(steps):
        batch = random.choice(len(signals), 16, replace=False)
        scores = model(torch.from_numpy(signals[batch]))
        optimiser.zero_grad()
        nn.functional.cross_entropy(scores, torch.from_numpy(labels[batch])).backward()
        optimiser.step()
    return model.eval()


def closeness(model, graph, signals):
    """The median window's signal-to-noise in dB, and the share of decisions that are torch's."""
    with torch.no_grad():
        exact = torch.cat([model(x) for x in torch.from_numpy(signals).split(32)]).numpy()
    (found,) = zoo.run_real(graph, [signals])
    # Against the median spread, so that a few loud windows earn the others nothing.
    spread = np.median(np.square(exact - np.median(exact, axis=0)).sum(axis=1))
    error = np.median(np.square(exact - found).sum(axis=1))
    return 10 * np.log10(spread / error), (exact.argmax(1) == found.argmax(1)).mean()
