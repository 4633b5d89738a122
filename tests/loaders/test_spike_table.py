import pytest

import olfdata as od

pytestmark = pytest.mark.filterwarnings("error::olfdata.OlfdataWarning")


@pytest.fixture
def write(tmp_path):
    def write_table(text):
        (tmp_path / "spikes.csv").write_text(text)
        return tmp_path / "spikes.csv"

    return write_table


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("cell,time_s\n7,1.5\n3,0.009\n", {}),
        ("Unit ID;Spike time (ms)\n7;1500,0\n3;9,0\n", {}),
        ("cell,time\n7,1500\n3,9\n", {"time_unit": "ms"}),
        ("cluster_id,spike_times\n7,15000\n3,90\n", {"sample_rate_hz": 1e4}),
        ("cell,time (samples)\n7,15000\n3,90\n", {"sample_rate_hz": 1e4}),
        ("who,when\n7,1500000\n3,9000\n", {"columns": {"cell": "who", "time_us": "when"}}),
    ],
)
def test_every_spelling_gives_the_same_sorted_spikes(write, load, text, options):
    spikes = load(write(text), **options)
    assert spikes.spike_time.values.tolist() == [0.009, 1.5]
    assert spikes.spike_cell.values.tolist() == [3, 7]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("cell,time\n1,5\n", {}, "time_unit="),
        ("cell,time\n1,5\n", {"time_unit": "samples"}, "sample_rate_hz="),
        ("cell,time_s\n1,5\n", {"time_unit": "ms"}, "is in s"),
        ("cell,time_s\n1,5\n", {"sample_rate_hz": 10}, "Leave out"),
        ("cell,time_s\n1,5\n2,soon\n", {}, "line 3"),
        ("cell,time_s,animal\n1,5,a\n1,6,b\n", {}, "several values of 'animal'"),
        ("cell,time_s,Mouse ID\n1,5,a\n1,6,b\n", {}, "several values of 'Mouse ID'"),
        ("who,time_s\n1,5\n", {"kind": "spikes"}, "lacks a column 'cell'"),
    ],
)
def test_what_is_unclear_is_refused(write, text, options, message):
    with pytest.raises(od.OlfdataError, match=message):
        od.load(write(text), **options)


def test_trials_keep_their_labels_and_silent_ones_stay(write, load):
    text = "cell,time_s,trial,Odor,quality\n007,-0.2,1,pinene,good\n7,0.1,2,oil,mua\n"
    text += "007,0.1,2,oil,good\n9,,3,oil,good\n"
    spikes = load(write(text))
    assert spikes.cell.values.tolist() == ["007", "7", "9"]
    assert spikes.quality.values.tolist() == ["good", "mua", "good"]
    assert spikes.stimulus.sel(trial=[1, 2, 3]).values.tolist() == ["pinene", "oil", "oil"]
    assert spikes.spike_trial.values.tolist() == [1, 2, 2]


def test_trials_numbered_for_each_stimulus_are_not_merged(write):
    spikes = od.load(write("cell,time_s,trial,stimulus\n1,0.1,1,a\n1,0.2,1,b\n"))
    assert spikes.trial.values.tolist() == ["a/1", "b/1"]
    assert spikes.stimulus.values.tolist() == ["a", "b"]
    with pytest.warns(od.OlfdataWarning, match="recur"):  # a slip in one row
        od.load(write("cell,time_s,trial,stimulus\n1,.1,1,a\n1,.2,1,b\n1,.1,2,b\n1,.1,3,a\n"))


def test_units_numbered_on_each_channel_are_not_merged(write):
    with pytest.warns(od.OlfdataWarning, match="recur for each channel"):
        spikes = od.load(write("Channel,Unit,Time (s)\n1,1,0.1\n2,1,0.2\n1,1,0.3\n"))
    assert spikes.spike_cell.values.tolist() == ["1/1", "2/1", "1/1"]
    with pytest.warns(od.OlfdataWarning, match="leaving out 'ignored'"):
        merged = od.load(spikes.encoding["source"], columns={"ignored": "Channel"})
    assert merged.cell.values.tolist() == [1]
    assert od.load(write("channel,unit,time_s\n4,1,0.1\n9,2,0.2\n")).cell.values.tolist() == [1, 2]


def test_spikes_outside_the_recording_are_reported(write):
    path = write("cell,time_s\n1,-1\n1,5\n")
    with pytest.warns(od.OlfdataWarning, match=r"1 spike.*before"):
        od.load(path)
    with pytest.warns(od.OlfdataWarning, match=r"1 spike.*after"):
        od.load(path, start_s=-2, stop_s=4)


def test_samples_of_a_signal_are_not_taken_for_spikes(write):
    assert od.load(write("cell,time_s,dF/F\n1,0,0.5\n1,1,0.7\n")).kind == "table"
    assert od.load(write("cell,time_s\n1,0\n"), kind="table").kind == "table"
    with pytest.warns(od.OlfdataWarning, match="leaving out 'calcium'"):
        od.load(write("cell,time_s,calcium\n1,0,0.5\n1,1,0.7\n"))


def test_milliseconds_under_a_heading_in_seconds_are_pointed_out(write):
    path = write("cell,time_s\n" + "".join(f"1,{17 * k}\n" for k in range(40)))
    with pytest.warns(od.OlfdataWarning, match="whole second"):
        od.load(path)
