import logging

import pytest

from implantc.core import InputError
from support.reading import described, opened, rms, stream
from support.recording_files import SINE_RMS, channel, sine, write_edf


def recorded(tmp_path, names):
    return write_edf(tmp_path / "a.edf", [channel(name) for name in names.split(",")])


@pytest.mark.parametrize(
    ("names", "wanted", "used"),
    [
        ("G1,G2,G3", "G1-G2", "[G1] - [G2]"),
        ("POL A1,POL A2", "A1-A2", "[POL A1] - [POL A2]"),
        ("EEG G1-Ref,EEG G2-Ref", "G1-G2", "[EEG G1-Ref] - [EEG G2-Ref]"),
        ("EEG Fp2-G2,EEG F8-G2", "Fp2-F8", "[EEG Fp2-G2] - [EEG F8-G2]"),
        ("POL LFPT8,EEG T4-Ref", "T8", "[EEG T4-Ref]"),
        ("CING-P3,EEG P3-Ref,EEG C3-Ref", "C3-P3", "[EEG C3-Ref] - [EEG P3-Ref]"),
        ("LA01,LA02", "LA1-LA2", "[LA01] - [LA02]"),
        ("ECG C3,EEG C3", "C3", "[EEG C3]"),
    ],
)
def test_a_contact_is_not_taken_for_a_reference_or_a_scalp_site(tmp_path, names, wanted, used):
    found = described(recorded(tmp_path, names), channels=[wanted])
    assert (found["channels"][0]["derived_from"], found["warnings"]) == (used, [])


@pytest.mark.parametrize(
    ("names", "wanted"),
    [
        ("LFPT8,F8", "T8-F8"),
        ("C3,CING-P3", "C3-P3"),
        ("G1-G2,G2-G3", "G1"),
        ("G1,G3", "G1-G2"),
        ("SEEG T4", "T8"),
        ("C'3", "C3"),
        ("C3-A2,C4-A1", "C3-C4"),
    ],
)
def test_part_of_a_name_is_no_match(tmp_path, names, wanted):
    with pytest.raises(InputError, match=f"has no {wanted}"):
        described(recorded(tmp_path, names), channels=[wanted])


def test_where_two_channels_fit_both_are_named(tmp_path):
    (warning,) = described(recorded(tmp_path, "C3-REF,C3-LE"), channels=["C3"])["warnings"]
    assert "[C3-REF]" in warning
    assert "C3-LE" in warning


def test_a_derivation_is_announced_unless_it_is_literal(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "implantc"):
        stream(recorded(tmp_path, "Fp2-F8,T4,F8"), 256, ["Fp2-F8", "T8-F8"])
    assert caplog.messages == ["Channels: T8-F8 = [T4] - [F8]."]


def test_volts_under_the_unit_uv_get_a_warning_and_can_be_put_right(tmp_path):
    volts = channel("C3", sine(10, 256), physical_min=-0.0005, physical_max=0.0005)
    path = write_edf(tmp_path / "a.edf", [volts])
    assert "too little for a brain" in opened(path).warnings[0]
    assert rms(path, unit="V") == pytest.approx({"C3": SINE_RMS}, abs=0.1)
