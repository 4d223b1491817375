"""The eeg-gpt recipe: its generator, its predictor, and the generate command."""

import dataclasses
import itertools
import shutil
from pathlib import Path

import edfio
import numpy as np
import pytest

pytest.importorskip("torch")

import torch
from scipy import signal
from sklearn.metrics import roc_auc_score

from implantc.core import InputError
from implantc.recordings import find_recordings
from implantc.train import generate, train
from implantc.train._loop import seeded
from implantc.train._recipes import make_recipe
from implantc.train._recipes.eeg_gpt import generator as sampling
from implantc.train._recipes.eeg_gpt.generator import Generator, draw_levels
from implantc.train._recipes.eeg_gpt.levels import rounded, to_levels
from implantc.train._recipes.eeg_gpt.predictor import Predictor
from implantc.train._recipes.eeg_gpt.signals import Summary, find_lines, notch
from implantc.train._recipes.eeg_gpt.transformer import SHAPES, Shape, Transformer
from support import recipe_checks as check
from support.detectors import RATE_HZ, background, write_recording

NAME = "eeg-gpt"
BY_SAMPLE = Shape(blocks=1, width=16, heads=2, feed_forward=32, patch=1, context=16)
BY_PATCH = dataclasses.replace(BY_SAMPLE, patch=40, context=6)
QUICK = {"window_seconds": 6, "epochs": 6, "generator_epochs": 3}
STORED = Path(__file__).parents[1] / "stored"


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    """Mains hum throughout, and a rhythm in the 36 s before the seizure."""
    folder = tmp_path_factory.mktemp("preictal")
    times = np.arange(130 * RATE_HZ)[:, None] / RATE_HZ
    extra = 5 * np.sin(2 * np.pi * 50 * times)
    extra += 40 * np.sin(2 * np.pi * 10 * times) * (times > 84)
    for seed in range(3):
        microvolts = background(130, seed=seed) + extra
        write_recording(folder / f"p{seed}.edf", microvolts, [(120, 10, "seizure")])
    return sorted(folder.glob("*.edf"))


@pytest.fixture(scope="module")
def model(cohort, tmp_path_factory):
    folder = tmp_path_factory.mktemp("gpt") / "model"
    train(NAME, cohort[:2], folder, **QUICK)
    return folder


def test_it_predicts_the_seizure_of_a_recording_that_it_has_not_seen(model, cohort):
    recipe, data = check.load(NAME, cohort[2:], **QUICK)
    truth, scores = recipe.truth(data), check.through(model, data).real("score")
    assert roc_auc_score(truth[truth >= 0], scores[truth >= 0]) > 0.9
    assert check.results_of(model)["notched_hz"] == "50"


def test_it_is_bit_exact_on_every_engine_and_fits_the_chip(model, cohort):
    check.assert_bit_exact_and_within_budget(model, cohort[2], seconds=20)


def test_it_detects_a_seizure_that_differs_only_in_size_whatever_the_offset(tmp_path):
    """A z-score would make the two classes alike."""
    files = [tmp_path / f"p{seed}.edf" for seed in range(3)]
    for seed, file in enumerate(files):
        microvolts = background(120, seed=seed)
        microvolts[60 * RATE_HZ :] *= 4
        write_recording(file, microvolts + 200 * seed, [(60, 60, "seizure")])
    model = tmp_path / "model"
    train(NAME, files[:2], model, task="detection", epochs=20, generator_epochs=2)
    recipe, data = check.load(NAME, files[2:], task="detection")
    decisions = check.through(model, data).real("decision").ravel()
    assert np.mean(decisions == recipe.truth(data)) > 0.9
    check.assert_bit_exact_and_within_budget(model, files[2], seconds=10)


def test_each_task_has_its_own_window_unless_one_is_given():
    given = [{}, {"task": "detection"}, {"task": "detection", "window_seconds": 30}]
    assert [make_recipe(NAME, item).options.window_seconds for item in given] == [30, 6, 30]


def test_windows_that_hold_a_seizure_or_whose_future_is_unknown_are_not_judged(tmp_path):
    write_recording(tmp_path / "a.edf", background(180), [(80, 10, "seizure")])
    recipe, data = check.load(NAME, [tmp_path / "a.edf"])
    # The windows end at 30, 45, ..., 180 s.
    assert recipe.truth(data).tolist() == [0, 0, 1, 1, -1, -1, 0, 0, 0, -1, -1]


@pytest.mark.parametrize("shape", [BY_SAMPLE, BY_PATCH])
def test_a_sample_is_predicted_from_earlier_ones_alone(shape):
    with seeded(0), torch.no_grad():
        generator = Generator(shape)
        for weight in generator.head.parameters():
            weight.normal_(std=0.1)
        samples = torch.randn(1, generator.crop_samples)
        places = torch.arange(shape.patch, generator.crop_samples)
        before = generator.logits(samples)
        moved = 2 * shape.patch + 5
        samples[0, moved] += 1
        changed = (generator.logits(samples) != before).any(dim=2)[0]
    assert places[changed].min() == moved + 1


@pytest.mark.parametrize("shape", [BY_SAMPLE, BY_PATCH])
def test_sampling_with_its_memory_sees_the_logits_that_training_does(shape, monkeypatch):
    seen = []

    def watching(logits, *rest):
        seen.append(logits)
        return draw_levels(logits, *rest)

    monkeypatch.setattr(sampling, "draw_levels", watching)
    half = shape.context // 2 * shape.patch
    with seeded(0), torch.no_grad():
        generator = Generator(shape)
        for weight in generator.head.parameters():
            weight.normal_(std=0.1)
        stream = generator.sample(2, temperature=1, top_k=512)
        samples = torch.stack(list(itertools.islice(stream, 2 * half)), dim=1)
        wanted = generator.logits(samples)[:, half - shape.patch :]
    assert torch.allclose(torch.stack(seen[half:], dim=1), wanted, atol=1e-3)


def test_the_generator_of_single_samples_learns_a_slow_signal():
    slow = signal.lfilter([0.2], [1, -0.98], np.random.default_rng(0).standard_normal((8, 2000)))
    with seeded(0):
        generator = Generator(BY_SAMPLE)
        losses = generator.fit(torch.tensor(slow).float(), epochs=8, crops=160, learning_rate=1e-2)
    assert losses[-1] < 5  # knowing only the histogram would cost 5.35 nats, and 1 of squared error


def test_the_generator_of_patches_learns_what_one_linear_rule_cannot():
    noise = np.random.default_rng(0).standard_normal((8, 4000)) * np.tile([[0.1], [1.0]], (4, 1))
    with seeded(0):
        generator = Generator(BY_PATCH)
        losses = generator.fit(torch.tensor(noise).float(), epochs=6, crops=160, learning_rate=1e-2)
    assert losses[-1] < losses[0] - 0.2


def test_the_loss_of_patches_is_the_cross_entropy_of_the_logits_that_are_sampled():
    with seeded(0), torch.no_grad():
        generator = Generator(BY_PATCH)
        samples = rounded(torch.randn(4, generator.crop_samples) / 4)
        generator.head.start_from(torch.randn(4, 2000) / 4)
        levels = to_levels(samples[:, BY_PATCH.patch :])
        wanted = torch.nn.functional.cross_entropy(generator.logits(samples).mT, levels)
        assert abs(generator.loss(samples) - (wanted + 1 / 16)) < 0.01  # with the squared error


def test_low_passed_signals_with_clipped_bursts_are_generated_with_their_spectrum():
    """A sharp edge makes linear prediction delicate, and bursts put rare power beyond it."""
    noise = np.random.default_rng(0).standard_normal((32, 4000))
    noise[::4, 2000:2100] *= 8
    signals = signal.sosfilt(signal.butter(16, 30, fs=250, output="sos"), noise)
    signals = torch.tensor(signals / signals.std(axis=1, keepdims=True)).float()
    with seeded(0):
        generator = Generator(BY_PATCH)
        generator.fit(signals, epochs=6, crops=160, learning_rate=3e-3)
        stream = generator.sample(16, temperature=1, top_k=512)
        samples = torch.stack(list(itertools.islice(stream, 250, 1750)), dim=1)
    made, wanted = Summary.of(samples.numpy(), 250), Summary.of(rounded(signals).numpy(), 250)
    assert made.distances(wanted)["spectrum_error_db"] < 2
    assert (made.spectrum / wanted.spectrum)[2 * 2 : 2 * 30].max() < 2


def test_top_k_and_temperature_narrow_the_choice():
    logits = -torch.arange(512.0).expand(500, -1) / 4
    with seeded(0):
        assert set(draw_levels(logits, 1, 3).tolist()) == {0, 1, 2}
        assert set(draw_levels(logits, 0.01, 512).tolist()) == {0}
        assert draw_levels(logits, 1, 512).max() > 10


def test_the_predictor_starts_with_the_weights_of_the_generator():
    generator, predictor = Generator(SHAPES["published"]), Predictor(SHAPES["published"], 41, 10)
    predictor.start_from(generator)
    pairs = zip(generator.transformer.parameters(), predictor.transformer.parameters(), strict=True)
    assert all(torch.equal(*pair) for pair in pairs)


def test_attending_in_parts_changes_nothing(monkeypatch):
    transformer, steps = Transformer(BY_SAMPLE), torch.randn(1, 30, 16)
    whole = transformer(steps, causal=False)
    monkeypatch.setattr("implantc.train._recipes.eeg_gpt.transformer._QUERIES_AT_ONCE", 7)
    assert torch.allclose(transformer(steps, causal=False), whole, atol=1e-5)


def test_narrow_lines_are_found_and_notched_and_a_rhythm_is_left():
    times = np.arange(7500) / 250
    noise = np.random.default_rng(0).standard_normal((8, 7500))
    signals = noise + sum(np.sin(2 * np.pi * hz * times) for hz in (10, 32, 60))
    assert find_lines(noise, 250) == []
    assert find_lines(signals, 250) == [32, 60]
    spectrum = Summary.of(notch(signals, [32, 60], 250), 250).spectrum
    assert spectrum[2 * 60] < 2 * np.median(spectrum) < spectrum[2 * 10] / 10


def test_generate_writes_a_recording_like_the_training_data_and_a_plot(model, tmp_path, cli):
    outcome = cli("generate", model, "-o", tmp_path / "made.edf", "--seconds", 6, "--json")
    assert outcome.json["spectrum_error_db"] < 2
    assert outcome.json["amplitude_distance"] < 0.25
    recording = find_recordings([tmp_path / "made.edf"])[0].open()
    assert (recording.duration_s, len(recording.channels), recording.simulated) == (6, 4, True)
    assert (tmp_path / "made.png").read_bytes().startswith(b"\x89PNG")


def test_the_same_seed_trains_the_same_generator(model, cohort, tmp_path):
    train(NAME, cohort[:2], tmp_path / "again", **QUICK | {"epochs": 1})
    assert (tmp_path / "again/generator.npz").read_bytes() == (model / "generator.npz").read_bytes()


@pytest.mark.parametrize(
    ("output", "options", "message"),
    [
        ("made.wav", {}, "ends in .edf"),
        ("made.edf", {"plot": "made.doc"}, "names no picture format"),
        ("made.edf", {"temperature": 0}, "'temperature' is 0"),
        ("made.edf", {"top_k": 513}, "'top_k' is 513"),
    ],
)
def test_generate_refuses_bad_options(model, tmp_path, output, options, message):
    with pytest.raises(InputError, match=message):
        generate(model, tmp_path / output, **options)


@pytest.mark.parametrize("stored", sorted(STORED.glob("generator-*")), ids=lambda path: path.name)
def test_a_stored_generator_gives_the_samples_that_it_gave(model, tmp_path, stored):
    shutil.copytree(model, tmp_path / "model")
    shutil.copy(stored / "generator.npz", tmp_path / "model")
    generate(tmp_path / "model", tmp_path / "made.edf", seconds=2, signals=1)
    made = edfio.read_edf(tmp_path / "made.edf").signals[0].data
    wanted = np.loadtxt(stored / "first_samples.txt")
    assert made[: len(wanted)] == pytest.approx(wanted, abs=0.02)


def test_a_generator_of_a_later_version_is_refused(model, tmp_path):
    file = shutil.copytree(model, tmp_path / "model") / "generator.npz"
    np.savez(file, version=3)
    with pytest.raises(InputError, match="newer implantc"):
        generate(tmp_path / "model", tmp_path / "made.edf")


def test_generate_says_when_the_generator_is_damaged_or_missing(model, tmp_path):
    file = shutil.copytree(model, tmp_path / "model") / "generator.npz"
    for content in (file.read_bytes()[:5000], b"", b"not an archive"):
        file.write_bytes(content)
        with pytest.raises(InputError, match="is damaged"):
            generate(tmp_path / "model", tmp_path / "made.edf")
    file.unlink()
    with pytest.raises(InputError, match="holds no generator"):
        generate(tmp_path / "model", tmp_path / "made.edf")
    assert [path.name for path in tmp_path.iterdir()] == ["model"]
