import importlib.util
import json
import pickle

import numpy as np
import pytest

import olfdata as od

pytestmark = pytest.mark.filterwarnings("error::olfdata.OlfdataWarning")


neo = pytest.importorskip("neo")

SAMPLES = np.array([[1, 10], [2, 20], [3, 30]], dtype="<i2")


def write_brainvision(folder, data_file="a.eeg"):
    (folder / "a.eeg").write_bytes(SAMPLES.tobytes())
    (folder / "a.vmrk").write_text("[Marker Infos]\nMk1=Stimulus,odour,2,1,0\n")
    (folder / "a.vhdr").write_text(
        f"[Common Infos]\nDataFile={data_file}\nMarkerFile=a.vmrk\nDataFormat=BINARY\n"
        "DataOrientation=MULTIPLEXED\nNumberOfChannels=2\nSamplingInterval=500\n"
        "[Binary Infos]\nBinaryFormat=INT_16\n[Channel Infos]\nCh1=bulb,,0.5,uV\nCh2=cortex,,2,mV\n"
    )
    return folder / "a.vhdr"


def test_channels_keep_their_own_gains_and_nothing_is_written(tmp_path, load):
    path = write_brainvision(tmp_path)
    data = load(path)
    assert data.signal[0].values.tolist() == [[0.5, 1, 1.5], [20, 40, 60]]
    assert (data.units.values.tolist(), data.rate_hz) == (["uV", "mV"], 2000)
    assert load(path, kind="table").stimulus.values.tolist() == ["odour"]
    assert len(list(tmp_path.iterdir())) == 3


def test_channels_in_separate_streams_are_told_apart(tmp_path, load):
    header = "NC=2\r\nNP=6\r\nNBH=2048\r\nADCMAX=9\r\nAD=10\r\nDT=0.01\r\n"
    for k, (name, unit) in enumerate([("Vm", "mV"), ("Im", "pA")]):
        header += f"YN{k}={name}\r\nYU{k}={unit}\r\n"
        header += f"YCF{k}=1\r\nYAG{k}={k + 1}\r\nYZ{k}=0\r\nYO{k}={k}\r\n"
    (tmp_path / "a.EDR").write_bytes(header.encode().ljust(2048) + SAMPLES.tobytes())
    assert load(tmp_path / "a.EDR").signal.sel(channel="Im").values.tolist() == [[5, 10, 15]]


def test_a_recording_is_found_within_nested_folders(tmp_path, load):
    recording = tmp_path / "Record Node 1/experiment1/recording1"
    stream = recording / "continuous/board"
    stream.mkdir(parents=True)
    (stream / "continuous.dat").write_bytes(SAMPLES.tobytes())
    np.save(stream / "sample_numbers.npy", np.arange(500, 503))
    channels = [{"channel_name": f"CH{k}", "bit_volts": 0.5, "units": "uV"} for k in (1, 2)]
    board = {"folder_name": "board/", "sample_rate": 1000, "channels": channels}
    header = {"continuous": [board], "events": [], "spikes": []}
    (recording / "structure.oebin").write_text(json.dumps(header))
    data = load(tmp_path)
    assert data.signal.sel(channel="CH2").values.tolist() == [[5, 10, 15]]
    assert data.sweep_start_s.item() == 0.5


def test_segments_on_their_own_clocks_are_trials(tmp_path, load):
    import quantities as pq

    block = neo.Block()
    for trial in range(2):
        segment = neo.Segment()
        segment.analogsignals.append(
            neo.AnalogSignal(SAMPLES + trial, units="mV", sampling_rate=0.01 * pq.kHz)
        )
        segment.spiketrains.append(
            neo.SpikeTrain([100, 200 + trial] * pq.ms, t_stop=300 * pq.ms, name="m1")
        )
        block.segments.append(segment)
    neo.io.NeoMatlabIO(tmp_path / "a.mat").write_block(block)
    sweeps = load(tmp_path / "a.mat", system="NeoMatlab")
    assert (sweeps.signal[1, 1].values.tolist(), sweeps.rate_hz) == ([11, 21, 31], 10)
    spikes = load(tmp_path / "a.mat", system="NeoMatlab", kind="spikes")
    assert spikes.spike_trial.values.tolist() == [0, 0, 1, 1]
    assert spikes.spike_time.values == pytest.approx([0.1, 0.2, 0.1, 0.201])


def test_a_header_cannot_lead_out_of_its_folder(tmp_path):
    (tmp_path / "inner").mkdir()
    write_brainvision(tmp_path)
    with pytest.raises(od.OlfdataError, match="not opened"):
        od.load(write_brainvision(tmp_path / "inner", "../a.eeg"))


@pytest.mark.parametrize("options", [{}, {"system": "Pickle"}, {"format": "neo_formats"}])
def test_a_pickle_is_never_opened(tmp_path, options):
    class Tripwire:
        def __reduce__(self):
            return open, (str(tmp_path / "ran"), "w")

    (tmp_path / "block.pkl").write_bytes(pickle.dumps(Tripwire()))
    with pytest.raises(od.OlfdataError, match="could run code"):
        od.load(tmp_path / "block.pkl", **options)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("system", ["Pickle", "Elphy", "Plexon2"])
def test_readers_that_run_or_download_code_cannot_be_chosen(tmp_path, system):
    with pytest.raises(od.OlfdataError, match="`system=` cannot be"):
        od.load(write_brainvision(tmp_path), system=system)


def test_every_listed_system_exists_in_neo():
    module = od.loaders.neo_formats
    assert all(hasattr(neo.rawio, f"{name}RawIO") for name in module._FILES | module._FOLDERS)
    assert all(hasattr(neo.io, f"{name}IO") for name in module._READ_WHOLE)


@pytest.mark.skipif(importlib.util.find_spec("pyedflib") is not None, reason="it is installed")
def test_a_library_that_neo_needs_is_named(tmp_path):
    (tmp_path / "a.edf").write_bytes(b"0".ljust(512))
    with pytest.raises(od.OlfdataError, match="pyedflib"):
        od.load(tmp_path / "a.edf")
