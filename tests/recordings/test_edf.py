import json

import numpy as np
import pytest

from implantc.core import InputError
from support.reading import described, microvolts, opened, rms, stream, stretches
from support.recording_files import SINE_RMS, channel, edf_bytes, sine, write_edf
from support.tools import need_module

BOTH = pytest.approx({"C3": SINE_RMS, "C4": SINE_RMS}, abs=0.05)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "night.edf"


@pytest.mark.parametrize("bdf", [False, True])
@pytest.mark.parametrize(
    "quirk",
    [
        {},
        {"claimed_records": -1},
        {"claimed_records": 0},
        {"claimed_records": ""},
        {"claimed_records": "10.0"},
        {"time": "22:10:05"},
        {"date": "00.00.00", "time": "23.59.61"},
        {"padding": b"\0"},
        {"patient": b"Zo\xeb", "recording": "患者".encode("shift_jis")},
        {"version": "1"},
        {"header_bytes": 0},
    ],
    ids=str,
)
def test_a_quirk_in_the_header_changes_nothing(path, quirk, bdf):
    if bdf and "version" in quirk:
        quirk = {"version": b" BIOSEMI"}
    write_edf(path, bdf=bdf, notes=[(2, 3, "seizure")], **quirk)
    assert rms(path) == BOTH
    assert opened(path).duration_s == 10
    assert stretches(opened(path).events) == [(2, 3)]


@pytest.mark.parametrize(("name", "bdf"), [("a.bdf", False), ("a.edf", True), ("a", False)])
def test_the_format_is_known_by_content(tmp_path, name, bdf):
    assert rms(write_edf(tmp_path / name, bdf=bdf)) == BOTH


@pytest.mark.parametrize(
    ("unit", "limit"),
    [
        *((unit, 500) for unit in ("uV", "UV", "µV", "\u03bcV", "microV", "[uV]", "mcV", "uVolt")),
        *((unit, 500) for unit in (b"\xb5V", b"\xe6V", b"\x83\xcaV", b"\xa6\xccV", "ÂµV")),
        *((unit, "0.5") for unit in ("mV", "MV", " mv", "millivol")),
        *((unit, "5e-4") for unit in ("V", "v", "Volts")),
        ("nV", 500000),
        ("uV", "500,0"),
    ],
)
def test_every_spelling_of_a_unit_gives_microvolts(path, unit, limit):
    write_edf(path, [channel("C3", unit=unit, physical_min=f"-{limit}", physical_max=limit)])
    assert rms(path)["C3"] == pytest.approx(SINE_RMS, abs=0.05)
    assert not opened(path).warnings


@pytest.mark.parametrize(
    "turned",
    [{"physical_min": 500, "physical_max": -500}, {"digital_min": 32000, "digital_max": -32000}],
)
def test_an_inverted_range_turns_the_signal_over(path, turned):
    write_edf(path, [channel("C3", **turned)])
    assert microvolts(path, 256)[0] == pytest.approx(-sine(10, 256), abs=0.06)


@pytest.mark.parametrize("unit", ["", "?V", "n/a"])
def test_a_missing_unit_is_announced_and_the_option_settles_it(path, unit):
    write_edf(path, [channel("C3", unit=unit), channel("C4")])
    assert "--unit" in opened(path).warnings[0]
    assert not opened(path, unit="mV").warnings
    assert rms(path, unit="mV") == pytest.approx({"C3": 1000 * SINE_RMS, "C4": SINE_RMS}, rel=1e-3)


def test_volts_without_a_unit_are_refused_since_they_would_look_flat(path):
    write_edf(path, [channel("C3", unit="", physical_min="-5e-4", physical_max="5e-4")])
    with pytest.raises(InputError, match="--unit V"):
        stream(path, 256)


def test_a_channel_that_is_no_voltage_is_listed_but_not_streamed(path):
    write_edf(path, [channel("C3"), channel("Temp", unit=b"\xb0C")])
    assert rms(path)["Temp"] is None
    assert stream(path, 256).channels == ("C3",)
    with pytest.raises(InputError, match="'°C', which isn't a voltage"):
        stream(path, 256, channels=["Temp"])


def test_a_duplicate_never_takes_another_channels_name(path):
    write_edf(path, [channel("C3"), channel("C3"), channel("C3 #2")])
    assert [one.name for one in opened(path).channels] == ["C3", "C3 #3", "C3 #2"]


def test_placeholders_are_dropped_and_duplicates_told_apart(path):
    empty = {"digital_min": 0, "digital_max": 0}
    channels = [channel("-", **empty), channel("C3"), channel("."), channel("X", **empty)]
    channels += [channel("none", np.zeros(0)), channel("C3", sine(10, 256) / 2)]
    write_edf(path, channels)
    assert rms(path) == pytest.approx({"C3": SINE_RMS, "C3 #2": SINE_RMS / 2}, abs=0.05)
    assert microvolts(path, 256, ["C3", "C3 #2"]).max(axis=1) == pytest.approx([100, 50])


@pytest.mark.parametrize("bdf", [False, True])
def test_a_cut_file_keeps_its_whole_records_and_warns(path, bdf):
    path.write_bytes(edf_bytes(bdf=bdf)[:-301])
    assert (opened(path).duration_s, rms(path)) == (9, BOTH)
    assert "cut short" in opened(path).warnings[0]


@pytest.mark.parametrize("notes", [None, []])
def test_records_beyond_a_count_that_is_too_low_are_read(path, notes):
    write_edf(path, claimed_records=4, notes=notes)
    assert opened(path).duration_s == 10
    assert "claims 4 records" in opened(path).warnings[0]


@pytest.mark.parametrize("extra", [b"\0" * 100, b"\0" * 2048, b"log " * 256, bytes(range(250)) * 9])
def test_padding_after_the_records_is_not_read_as_signal(path, extra):
    path.write_bytes(edf_bytes() + extra)
    assert (opened(path).duration_s, rms(path)) == (10, BOTH)


def test_mixed_and_fractional_rates_keep_their_time(path):
    slow, quick = sine(10, 173.6), sine(10, 512)
    write_edf(path, [channel("C3", slow), channel("C4", quick)], records=4, record_s="2,5")
    assert [one.rate_hz for one in opened(path).channels] == [173.6, 512]
    assert np.abs(microvolts(path, 250, ["C3-C4"])[0, 50:-50]).max() <= 0.2


def test_a_pause_is_a_gap_and_later_times_stay_true(path):
    starts = np.array([0, 1, 2, 3, 10, 11, 12, 13, 14, 15]) + 0.25
    write_edf(path, starts=starts, notes=[(12.25, 2, "seizure")])
    recording = opened(path)
    assert (recording.duration_s, stretches(recording.gaps)) == (16, [(4, 6)])
    assert stretches(recording.events) == [(12, 2)]
    assert [(one.start, len(one.samples)) for one in stream(path, 207)] == [(0, 828), (2070, 1242)]


def test_a_pause_in_a_file_that_claims_to_be_continuous_is_still_a_gap(path):
    write_edf(path, starts=[*range(5), *range(20, 25)], variant="EDF+C")
    assert stretches(opened(path).gaps) == [(5, 15)]


def test_annotations_come_from_every_channel_in_any_encoding(path):
    write_edf(path, notes=[[(1, None, b"ferm\xe9s")], [(2, 1, "中文"), (4, 2, "Seizure")]])
    assert [event.label for event in opened(path).events] == ["fermés", "中文", "seizure"]


def test_a_file_of_annotations_alone_opens_and_can_label_another(path, tmp_path):
    notes = write_edf(tmp_path / "h.edf", [], records=1, record_s=0, notes=[(3, 4, "seizure")])
    assert (described(notes)["channels"], opened(notes).duration_s) == ([], 7)
    assert stretches(opened(write_edf(path), events=notes).events) == [(3, 4)]
    with pytest.raises(InputError, match="no channel of voltages"):
        stream(notes, 250)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (edf_bytes()[:400], "ends inside its EDF header"),
        (edf_bytes()[:800], "no whole record"),
        (b"<!DOCTYPE html><html>" + b"404 " * 200, "web page"),
        (b"\x1f\x8b\x08\0" + bytes(400), "gzip"),
        (b"version https://git-lfs.github.com/spec/v1\n", "Git LFS"),
        (b"1,2\n3,4\n", "isn't EDF"),
        (edf_bytes(signals=9999), "limit is 4,096"),
        (edf_bytes([channel("C3", samples=99999999)] * 2), "claims records of"),
        (edf_bytes(record_s="1e-9"), "limit of 1,000,000 Hz"),
        (edf_bytes(record_s=0), "records of 0 s"),
        (edf_bytes(record_s=99999999), "ten years"),
        (edf_bytes(variant="EDF+D"), "gaps can't be placed"),
        (edf_bytes(starts=[0, 1, 2, 9, 10, 3, 4, 5, 6, 7]), "run backwards"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_gets_one_sentence_and_status_2(cli, path, content, cause):
    path.write_bytes(content)
    outcome = cli("inspect", path)
    assert (outcome.status, outcome.err.count("\n")) == (2, 1)
    assert "night.edf" in outcome.err
    assert cause in outcome.err


def test_inspect_shows_how_texts_were_understood_and_nothing_of_the_patient(cli, path):
    write_edf(path, notes=[(2, None, "Sz onset"), (5, None, "Sz end")], claimed_records=11)
    text, plain = cli("inspect", path, "--channels", "C3-C4"), cli("inspect", path, "--json")
    assert "Sz onset  seizure start" in text.out
    assert "C3-C4 = [C3] - [C4]" in text.out
    assert "cut short" in text.err
    assert {"duration_s", "channels", "gaps", "events", "warnings"} <= plain.json.keys()
    everything = text.out + text.err + json.dumps(plain.json) + repr(vars(opened(path)))
    assert not any(word in everything for word in ("Secret", "4711", "1951"))


@pytest.mark.parametrize("kind", ["EDFPLUS", "BDFPLUS"])
def test_what_pyedflib_writes_is_read_as_pyedflib_reads_it(path, kind):
    need_module("pyedflib")
    import pyedflib

    values = np.random.default_rng(0).uniform(-150, 290, (2, 2000))
    headers = pyedflib.highlevel.make_signal_headers(
        ["C3", "C4"], sample_frequency=200, physical_min=-200, physical_max=300
    )
    file_type = getattr(pyedflib, f"FILETYPE_{kind}")
    pyedflib.highlevel.write_edf(str(path), values, headers, file_type=file_type)
    expected, _, _ = pyedflib.highlevel.read_edf(str(path))
    assert microvolts(path, 200) == pytest.approx(np.array(expected), abs=0.0501)
