"""The generator's file in a model folder: plain arrays, with no pickle and no recorded sample."""

import dataclasses
import io
import zipfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from implantc.core import InputError
from implantc.train._recipes.eeg_gpt.generator import Generator
from implantc.train._recipes.eeg_gpt.heads import SpectrumHead, WeightHead
from implantc.train._recipes.eeg_gpt.signals import Summary
from implantc.train._recipes.eeg_gpt.transformer import SHAPES

FILE = "generator.npz"
_VERSION = 2  # a file that names none is of version 1
_PATCH_HEADS: dict[int, type[SpectrumHead | WeightHead]] = {1: WeightHead, 2: SpectrumHead}


@dataclass(frozen=True)
class Stored:
    size: str
    generator: Generator
    deviation_uv: float  # what a sample of 1 stands for
    training: Summary

    def to_bytes(self) -> bytes:
        arrays = {
            "version": _VERSION,
            "size": self.size,
            "deviation_uv": self.deviation_uv,
            **dataclasses.asdict(self.training),
            **{f"weights.{name}": value for name, value in self.generator.state_dict().items()},
        }
        file = io.BytesIO()
        with zipfile.ZipFile(file, "w") as archive:
            for name, values in arrays.items():
                # Naming the entry ourselves leaves the time out, so equal models are equal files.
                with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w") as entry:
                    np.save(entry, np.asarray(values), allow_pickle=False)
        return file.getvalue()

    @classmethod
    def read(cls, path: Path) -> "Stored":
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                version = int(arrays.get("version", 1))
                if version > _VERSION:
                    raise InputError(f"{path} was written by a newer implantc; upgrade to use it.")
                size = str(arrays["size"])
                generator = Generator(SHAPES[size], _PATCH_HEADS[version])
                names = generator.state_dict()
                weights = {name: torch.from_numpy(arrays[f"weights.{name}"]) for name in names}
                generator.load_state_dict(weights)
                summary = Summary(*(arrays[field.name] for field in dataclasses.fields(Summary)))
                return cls(size, generator.eval(), float(arrays["deviation_uv"]), summary)
        except (ValueError, KeyError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile):
            raise InputError(f"{path} is damaged; restore it, or train again.") from None
