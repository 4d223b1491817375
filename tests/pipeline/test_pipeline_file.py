import pytest

from implantc.core import InputError
from implantc.pipeline._detector import Detector
from implantc.pipeline._pipeline import load_pipeline
from support.detectors import PIPELINE

FRONT = PIPELINE[: PIPELINE.index('[[stage]]\nkind = "scale"')]


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "p.toml").write_text(text, encoding=encoding)
    return load_pipeline(tmp_path / "p.toml")


def test_a_written_pipeline_reads_back_the_same(tmp_path):
    written = load(tmp_path, PIPELINE).to_toml()
    assert load(tmp_path, written).to_toml() == written
    assert written.startswith("format_version = 1\n")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_it_reads_however_it_was_saved(tmp_path, encoding):
    text = f"# in µV\n{PIPELINE}".replace("\n", "\r\n")
    assert load(tmp_path, text, encoding) == load(tmp_path, PIPELINE)


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("hop_seconds", "hop_second", "did you mean 'hop_seconds'"),
        ('"vote"', '"voet"', "did you mean 'vote'"),
        ('"subq"', '"subcu"', "did you mean 'subq'"),
        ("quantile = 0.8", "quantile = 80", "'quantile' is 80"),
        ("low_hz = 0.5", "low_hz = 0,5", "decimal point"),
        ("low_hz = 0.5", "low_hz = 50", "low_hz must be below high_hz"),
        ("hop_seconds = 2.5", "hop_seconds = 6", "would skip samples"),
        ("[input]", "format_version = 2\n[input]", "upgrade implantc"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, complaint):
    with pytest.raises(InputError, match=f"p.toml.*{complaint}"):
        load(tmp_path, PIPELINE.replace(old, new))


@pytest.mark.parametrize(
    ("stage", "complaint"),
    [
        ('kind = "vote"\nseconds = 10', "put a 'score' stage before it"),
        ('kind = "score"\ninputs = ["feature"]', "did you mean 'features'"),
        ('kind = "score"\nname = "features"', "is taken"),
        ('kind = "score"\nname = "x; y"', "lower-case words"),
        ('kind = "score"\nname = "int"', "no word of C"),
        ('kind = "score"\ninputs = ["raw"]', "only a 'quality' stage can read 'raw'"),
        ('kind = "zscore"\ninputs = ["features"]', "it works on 'window'"),
        ('kind = "quality"\ninputs = ["window"]', "it works on 'raw'"),
        ('kind = "baseline"\nlimit = 1\ninputs = ["window", "features"]', "1 `inputs`, not 2"),
        ('kind = "reconstruction_error"', "2 `inputs`, not 1"),
        ('kind = "quality"\nhum_uv = 1000', "`hum_uv` must be under 461"),
        ('kind = "scale"', "give --calibrate DATA"),
        ('kind = "network"', "no network to run"),
        ('kind = "suppression"', "no earlier stage gives 'amplitude'"),
    ],
)
def test_a_stage_that_does_not_fit_is_named(tmp_path, stage, complaint):
    with pytest.raises(InputError, match=f"stage '.*{complaint}"):
        Detector(load(tmp_path, f"{FRONT}[[stage]]\n{stage}"))
