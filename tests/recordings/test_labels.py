import pytest

from implantc.core import InputError
from support.reading import described, opened, stretches
from support.recording_files import channel, sine, write_edf

TUSZ = "# version = csv_v1.0.0\n#\nchannel,start_time,stop_time,label,confidence\n"
CHB_MIT = """Data Sampling Rate: 256 Hz
Channel 1: FP1-F7

File Name: other.edf
Number of Seizures in File: 1
Seizure Start Time: 1 seconds
Seizure End Time: 2 seconds

File Name: night.edf
File Start Time: 24:10:00
Number of Seizures in File: 1
Seizure 1 Start Time:  40 seconds
Seizure 1 End Time: 65 seconds
"""
SIENA = """Seizure n 1 (in sleep):
File name: night.edf
Registration start time: 23.59.00
Registration end time: 08.29.41
Start time: 23:59:40
Seizure end time:00.00.05
"""
FILES = {
    "night_events.tsv": "onset\tduration\teventType\n0\t40\tbckg\n40\t25\tsz_foc_a_nm\n",
    "night.tsv": "onset\tduration\ttrial_type\tvalue\n40\t0\tsz onset\t2\n65\tn/a\tsz offset\t1",
    "night.csv_bi": TUSZ + "TERM,40.0000,65.0000,seiz,1.0000\n",
    "night.csv": TUSZ + "F7-T3,50,65,gnsz,1\nFP1-F7,0,40,bckg,1\nFP1-F7,40,55,fnsz,1\n",
    "night.tse_bi": "version = tse_v1.0.0\n\n0.0 40.0 bckg 1.0\n40.0 65.0 seiz 1.0\n",
    "chb01-summary.txt": CHB_MIT,
    "Seizures-list-PN00.txt": SIENA,
    "NIGHT_labels.csv": "Review, night 1;;\n;;\nOnset;Duration;Label\n40,0;25,0;SEIZURE\n;;\n",
    "night-events.csv": "Event,Start (ms),End (ms)\nCrise,40000,65000\nTotal,40000,65000\n",
    "night.events.csv": "Start time,End time,Type\n23:59:40,00:00:05,GTCS\n",
    "night_seizures.csv": "elapsed time,duration\n0:00:40,0:00:25\n",
    "night-seizures.tsv": "Seizure start\tSeizure end\tType\n40\t65\tfocal\n",
    "night_annotations.txt": "# MNE-Annotations\n# onset, duration, description\n40,25,seizure\n",
    "labels.csv": "file,onset,duration,label\nother.edf,1,1,sz\nnight,40,25,sz\n",
}


@pytest.fixture
def night(tmp_path):
    samples = [channel("C3", sine(100, 32))]
    return write_edf(tmp_path / "night.edf", samples, records=100, time="23.59.00")


def annotated(tmp_path, *notes, **options):
    samples = [channel("C3", sine(1000, 1))]
    return opened(
        write_edf(tmp_path / "a.edf", samples, record_s=100, notes=list(notes)), **options
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", FILES)
def test_each_kind_of_file_is_found_beside_its_recording_or_can_be_given(night, name, encoding):
    assert not opened(night).labelled
    beside = night.with_name(name)
    beside.write_text(FILES[name], encoding=encoding, newline="\r\n")
    found = opened(night)
    given = opened(night, events=beside.rename(night.with_name("given")))
    for recording in (found, given):
        assert recording.labelled
        assert stretches(recording.events) == stretches(recording.events, "seizure") == [(40, 25)]


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("Seizure onset", "Seizure offset"),
        ("SZ START", "SZ END"),
        ("sz_onset", "sz_offset"),
        ("SeizureStart", "SeizureStop"),
        ("start of seizure 2", "end of seizure 2"),
        ("Sz1 on", "Sz1 off"),
        ("onset", "offset"),
        ("EEG onset", "EEG end"),
        ("Seizure", "END"),
        ("SZ EVENT # (EEG SZ)", "Z ELECTROGRAPHIC END"),
        ("Début crise", "Fin de crise"),
        ("Anfallsbeginn", "Anfallsende"),
    ],
)
def test_a_start_and_an_end_make_one_seizure(tmp_path, start, end):
    recording = annotated(tmp_path, (20, None, start), (30, None, "nurse"), (75, None, end))
    assert stretches(recording.events, "seizure") == [(20, 55)]
    assert not recording.warnings


@pytest.mark.parametrize(
    ("text", "label"),
    [
        *((text, "seizure") for text in ("Seizure@@EEG C3", "non-convulsive seizure", "ICTAL")),
        ("Post-ictal generalized EEG suppression", "pges"),
        ("postictal slowing", "post-ictal"),
        ("Pre-ictal", "pre-ictal"),
        ("inter-ictal spike", "interictal"),
        ("seizure?", "possible seizure"),
        ("sz_foc_not_aware", "seizure"),
        ("sz_foc?", "possible seizure"),
        ("sz_possible", "possible seizure"),
        ("sz_button", "sz_button"),
        ("sz_none", "sz_none"),
        ("No seizure seen", "no seizure seen"),
        ("Seizure button", "seizure button"),
        ("non-epileptic seizure", "non-epileptic seizure"),
        ("Muscle artifact", "artefact"),
        ("powerline", "mains"),
        ("Lights off", "lights off"),
        *((f"GTCS{rest}", "seizure") for rest in (" without PGES", " with PGES", " + PGES")),
        *((f"GTCS{rest}", "seizure") for rest in (", PGES absent", " (PGES: no)", ", PGES?")),
        *((f"seizure{rest}", "seizure") for rest in (", not generalised", " with false teeth")),
        ("seizure with possible aura", "seizure"),
        ("seizure with muscle artefact", "seizure"),
        ("PGES after GTCS", "pges"),
        ("post-GTCS PGES", "pges"),
        ("PGES absent", "pges absent"),
        ("false seizure", "false seizure"),
        ("artefact, not seizure", "artefact"),
        ("sleep onset", "sleep onset"),
    ],
)
def test_a_text_is_a_seizure_only_if_it_says_so(tmp_path, text, label):
    assert [event.label for event in annotated(tmp_path, (1, 2, text)).events] == [label]


@pytest.mark.parametrize("text", ["GTCS PGES", "patient says sz", "onset RAD1-3", "sz artefact"])
def test_a_text_with_two_readings_is_not_counted_and_is_named(tmp_path, text):
    recording = annotated(tmp_path, (1, 2, text))
    assert not {event.label for event in recording.events} & {"seizure", "pges"}
    (warning,) = recording.warnings
    assert f"'{text}'" in warning


@pytest.mark.parametrize(
    "text",
    [
        "seizure onset,seizure end,PGES end\n20,50,85",
        "onset,offset,PGES duration (s)\n20,50,35",
        "GTCS onset,Duration of PGES,GTCS end\n20,35,50",
        "onset,end of suppression,end of seizure\n20,85,50",
        "sz onset,duration,PGES onset,duration\n20,30,50,35",
        "PGES start,PGES end,sz start,sz end\n50,85,20,50",
    ],
)
def test_a_row_may_give_a_seizure_and_its_pges(night, text):
    night.with_suffix(".csv").write_text(text)
    events = [(event.label, event.onset_s, event.end_s) for event in opened(night).events]
    assert events == [("seizure", 20, 50), ("pges", 50, 85)]


@pytest.mark.parametrize(
    ("text", "warnings"),
    [
        ("Seizure start,Seizure end,type\n1,5,artefact\n20,50,focal", 0),
        ("onset,duration,trial_type,value\n1,4,artifact,seizure\n20,30,n/a,seizure", 0),
        ("onset,duration (mm:ss),label\n20,00:30,sz", 0),
        ("onset,duration,label\n20,30,sz\nsoon,2,blink\n5,-1,impd", 2),
        ("onset,label\n20,definite onset\n25,patient says sz\n50,definite offset", 1),
    ],
)
def test_rows_that_are_no_seizure_neither_count_as_one_nor_spoil_it(night, text, warnings):
    night.with_suffix(".csv").write_text(text)
    assert stretches(opened(night).events, "seizure") == [(20, 30)]
    assert len(opened(night).warnings) == warnings


def test_a_start_without_an_end_is_reported_and_does_not_swallow_the_next(tmp_path):
    marks = [(5, None, "sz end"), (10, None, "sz start"), (500, None, "sz start")]
    recording = annotated(tmp_path, *marks, (510, None, "clinical onset"), (560, None, "sz end"))
    assert stretches(recording.events) == [(10, 0), (500, 60)]
    no_end, no_start = recording.warnings
    assert "No end is marked for the seizure at 10 s" in no_end
    assert "at 5 s has no start" in no_start


def test_a_label_map_overrides_the_wording_in_any_of_its_forms(tmp_path):
    notes = [(1, None, "A, b"), (4, None, "Z"), (6, 1, "Seizure"), (8, 1, "flat 2")]
    mapping = {"a, B": "seizure start", "z": "seizure end", "seizure": "ignore", "flat*": "PGES"}
    toml, table = tmp_path / "map.toml", tmp_path / "map.csv"
    toml.write_text("".join(f'"{text}" = "{label}"\n' for text, label in mapping.items()))
    table.write_text("Mine\ntext;label;why\n" + "".join(f"{a};{b}\n" for a, b in mapping.items()))
    for given in (mapping, ",".join(map("=".join, mapping.items())), toml, str(table)):
        events = annotated(tmp_path, *notes, label_map=given).events
        assert [(e.onset_s, e.end_s, e.label) for e in events] == [
            (1, 4, "seizure"),
            (8, 9, "pges"),
        ]


def test_events_outside_the_recording_are_shown_but_not_used(night):
    night.with_suffix(".csv").write_text("onset,duration,label\n90,30,sz\n200,5,sz\n")
    assert stretches(opened(night).events) == [(90, 30)]
    assert [event["outside"] for event in described(night)["events"]] == [False, True]
    assert len(opened(night).warnings) == 2


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("onset,duration\n1,2\n", "taken as a seizure"),
        ("sz start,sz end,aura start\n3,4,1\n", "'aura start' of night.csv isn't read"),
        ("sz start,sz end,PGES duration\n1,2,3\n", "taken to start at the seizure's end"),
        ("sz start,sz end,PGES start,PGES end\n,2,3,4\n", "line 2, has no onset"),
        ("onset,duration,label\n1:10,2,sz\n", "1:10, taken as minutes and seconds"),
        ("onset (ms),duration,label\n1000,2,sz\n", "'duration' in night.csv has no unit"),
    ],
)
def test_what_had_to_be_assumed_of_a_table_is_announced(night, text, doubt):
    night.with_suffix(".csv").write_text(text)
    (warning,) = opened(night).warnings
    assert doubt in warning


def test_files_that_are_not_the_recordings_labels_are_left_alone(night):
    night.with_suffix(".csv").write_text("time,C3\n0,1\n1,2\n")
    night.with_name("chb02-summary.txt").write_text(CHB_MIT.replace("night", "day"))
    night.with_name("events.csv").write_text("onset,duration,label\n1,2,sz\n")
    assert not opened(night).labelled
    assert "give it with --events" in opened(night).warnings[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("4,2.5,seizure\n", "no row of headings"),
        ("onset,duration,label\n4,2,5,seizure\n", "line 2, has 4 cells"),
        ("onset,duration,label\nsoon,2,sz\n", "line 2: 'soon'"),
        ('onset,duration,label\n"1,234",2,sz\n', "decimals or thousands"),
        ("onset,duration,label\n#REF!,2,sz\n", "line 2: '#REF!'"),
        ("start,end,label\n9,2,sz\n", "ends before it starts"),
        ('onset,duration,label\n1,2,"sz\n5,2,sz\n', "never closed"),
        ("onset,duration,label\n00:00:10,2,sz\n", "time of day or a time since"),
        ("clock time,duration,label\n23:59,2,sz\n", "23:59, which lacks its seconds"),
        ("onset,duration,label\n2000-01-01 23:59,2,sz\n", "lacks its seconds"),
        (CHB_MIT.replace("night", "day"), "doesn't mention night.edf"),
        (SIENA.replace("Seizure end", "Seizure start"), "don't alternate"),
    ],
    ids=lambda value: value[:24],
)
def test_labels_that_could_be_misread_are_refused_with_the_cause(night, text, cause):
    night.with_name("given.csv").write_text(text)
    with pytest.raises(InputError, match=f"given.csv.*{cause}"):
        opened(night, events=night.with_name("given.csv"))
