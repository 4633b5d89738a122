import pickle
import struct
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
import tifffile

import olfdata as od

pytestmark = pytest.mark.filterwarnings("error::olfdata.OlfdataWarning")

# Time, plane, channel, y, x.
PIXELS = np.arange(4 * 3 * 2 * 5 * 6, dtype="u2").reshape(4, 3, 2, 5, 6)
THREE_CHANNELS = PIXELS.swapaxes(1, 2).copy()  # LSM stores the depth of two in a way of its own
TIMES_S = np.array([0, 0.5, 1.0, 1.6])


def write_sbx(path, pixels=PIXELS, **changes):
    _, planes, channels, height, width = pixels.shape
    knobby = {"pos": dict.fromkeys("xyza", 0.0)}
    config = {"lines": height, "frames": 0, "magnification": 2, "knobby": knobby}
    calibration = np.array([(9.0, 9.0), (1.5, 2.0)], [("x", object), ("y", object)])
    info = {
        "sz": [height, width],
        "channels": 1 if channels == 2 else 2,
        "resfreq": 60.0,
        "scanmode": 1,
        "volscan": int(planes > 1),
        "otwave": np.arange(planes, dtype=float),
        "config": config | {"magnification_list": [1.0, 2.0]},
        "calibration": calibration,
        "scanbox_version": 2,
        "recordsPerBuffer": height,
    }
    scipy.io.savemat(path.with_suffix(".mat"), {"info": info | changes})
    (65535 - pixels).transpose(0, 1, 3, 4, 2).tofile(path)
    return path


def write_lif(path, pixels=PIXELS, length=None):
    """Channels lie between the planes and the rows, as LAS X stores them."""
    times, planes, channels, height, width = (length or len(pixels), *pixels.shape[1:])
    image = 2 * height * width
    axes = [
        (1, width, (width - 1) * 2e-6, 2),
        (2, height, (height - 1) * 2e-6, 2 * width),
        (3, planes, (planes - 1) * 5e-6, channels * image),
        (4, times, (times - 1) * 0.25, planes * channels * image),
    ]
    size = times * planes * channels * image
    described = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" Min="0" Max="65535" '
        f'NameOfMeasuredQuantity="" Unit="" LUTName="Gray" IsLUTInverted="0" BitInc="0" '
        f'BytesInc="{k * image}"/>'
        for k in range(channels)
    )
    dimensions = "".join(
        f'<DimensionDescription DimID="{id_}" NumberOfElements="{count}" Origin="0" '
        f'Length="{span}" Unit="{"s" if id_ == 4 else "m"}" BitInc="0" BytesInc="{step}"/>'
        for id_, count, span, step in axes
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Children>'
        f'<Element Name="run"><Data><Image><ImageDescription><Channels>{described}</Channels>'
        f"<Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
        f'<Memory Size="{size}" MemoryBlockID="B"/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    with path.open("wb") as stream:
        stream.write(struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 0x2A, len(xml)))
        stream.write(xml.encode("utf-16-le"))
        stream.write(struct.pack("<IIBQBI", 0x70, 16, 0x2A, size, 0x2A, 1) + b"B\0")
        stream.seek(size - pixels.nbytes, 1)
        stream.write(pixels.tobytes())
    return path


def write_czi(path, scenes=1):
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(path)) as file:
        for scene, *index in np.ndindex(scenes, *PIXELS.shape[:3]):
            plane = dict(zip("TZC", index, strict=True))
            image = PIXELS[tuple(index)] + np.uint16(scene)
            file.write(image, location=(100 * scene, 0), plane=plane, scene=scene)
        names = {0: "green", 1: "red"}
        file.write_metadata(channel_names=names, scale_x=2e-6, scale_y=2e-6, scale_z=5e-6)
    return path


def write_lsm(path, compression=None):
    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    info["MagicNumber"], info["StructureSize"], info["ScanType"] = 67127628, info.itemsize, 6
    for axis, size in zip(("Time", "Z", "Channels", "Y", "X"), THREE_CHANNELS.shape, strict=True):
        info[f"Dimension{axis}"] = size
    info["VoxelSizeX"], info["VoxelSizeY"], info["VoxelSizeZ"] = 2e-6, 2e-6, 5e-6
    info["OffsetTimeStamps"] = 1 << 16
    tags = [(34412, "B", info.nbytes, info.tobytes(), True)]
    layout = {"planarconfig": "separate", "photometric": "minisblack", "metadata": None}
    with tifffile.TiffWriter(path) as file:
        for image in THREE_CHANNELS.reshape(-1, *THREE_CHANNELS.shape[2:]):
            file.write(image, extratags=tags, compression=compression, **layout)
            file.write(np.zeros((3, 2, 2), "u1"), subfiletype=1, **layout)
    with path.open("r+b") as stream:
        stream.seek(1 << 16)
        stream.write(struct.pack("<ii", 8 + TIMES_S.nbytes, 4) + (TIMES_S + 900).tobytes())
    return path


def test_scanbox_agrees_with_sbxreader(tmp_path, load):
    movie = load(write_sbx(tmp_path / "a.sbx"))
    np.testing.assert_array_equal(movie.movie, PIXELS)
    assert (movie.rate_hz, movie.x_um[1], movie.y_um[1]) == (4, 1.5, 2)
    reference = pytest.importorskip("sbxreader").sbx_memmap(str(tmp_path / "a.sbx"))
    np.testing.assert_array_equal(movie.movie, reference.get_stack(4, 0))
    assert movie.rate_hz == reference.metadata["frame_rate"]


def test_what_scanbox_cannot_give_whole_is_said(tmp_path):
    with write_sbx(tmp_path / "a.sbx", scanmode=0).open("ab") as stream:
        stream.write(PIXELS[0, 0].tobytes())
    with pytest.warns(od.OlfdataWarning, match="left out 1 frame"):
        assert od.load(tmp_path / "a.sbx").rate_hz == 8
    with pytest.raises(od.OlfdataError, match="several fields"):
        od.load(write_sbx(tmp_path / "b.sbx", fold_lines=2))
    (tmp_path / "b.mat").unlink()
    with pytest.raises(od.OlfdataError, match=r"needs b\.mat"):
        od.load(tmp_path / "b.sbx")


def test_real_scanbox_settings(shared, tmp_path):
    (tmp_path / "a.mat").symlink_to(shared("cases/matlab-v7-objects/scanbox_info.mat"))
    np.zeros((2, 512, 796), "u2").tofile(tmp_path / "a.sbx")
    movie = od.load(tmp_path / "a.sbx")
    assert (movie.movie.shape, movie.rate_hz) == ((2, 1, 1, 512, 796), 8000 / 512)


def test_leica_agrees_with_liffile(tmp_path, load):
    liffile = pytest.importorskip("liffile")
    movie = load(write_lif(tmp_path / "a.lif"))
    np.testing.assert_array_equal(movie.movie, PIXELS)
    np.testing.assert_array_equal(movie.movie, liffile.imread(tmp_path / "a.lif"))
    assert [movie.rate_hz, movie.pixel_size_um, *movie.z_um] == pytest.approx([4, 2, 0, 5, 10])
    (tmp_path / "a.lif").write_bytes((tmp_path / "a.lif").read_bytes()[:-100])
    with pytest.raises(od.OlfdataError, match=r"cut off|no images"):
        od.load(tmp_path / "a.lif")


def test_a_real_vertical_section_keeps_its_depths_as_planes(shared):
    liffile, path = pytest.importorskip("liffile"), shared("cases/vendor-movies/xz-example.lif")
    with pytest.raises(od.OlfdataError, match="several series: 'xzt'"):
        od.load(path)
    movie = od.load(path, variable="xzt")
    assert (movie.movie.shape, int(movie.movie.sum())) == ((20, 128, 2, 1, 128), 5_529_504)
    assert movie.rate_hz == pytest.approx(1 / 0.53, rel=0.01)
    volume = od.load(path, variable="xzy").movie[0].transpose("y", "channel", "plane", "x")
    np.testing.assert_array_equal(volume, liffile.imread(path, image=1))


def test_real_nikon_agrees_with_nd2(shared, load):
    nd2, path = pytest.importorskip("nd2"), shared("cases/vendor-movies/cluster.nd2")
    movie = load(path)
    np.testing.assert_array_equal(movie.movie, nd2.imread(path))
    assert int(pickle.loads(pickle.dumps(movie)).movie.sum()) == 4_832_891
    assert [movie.pixel_size_um, movie.z_um[1]] == pytest.approx([0.16781, 0.5], abs=1e-5)
    with nd2.ND2File(path) as file:
        first, later = (file.frame_metadata(k).channels[0].time.relativeTimeMs for k in (0, 10))
    assert movie.time[1] == pytest.approx((later - first) / 1000)


def test_czi_scenes_are_apart_and_agree_with_what_its_library_wrote(tmp_path, load):
    with pytest.raises(od.OlfdataError, match="several series: 'scene0'"):
        od.load(write_czi(tmp_path / "a.czi", scenes=2))
    movie = load(tmp_path / "a.czi", variable="scene1")
    np.testing.assert_array_equal(movie.movie, PIXELS + 1)
    assert (movie.channel.values.tolist(), "time" in movie.coords) == (["green", "red"], False)
    assert [movie.pixel_size_um, *movie.z_um] == pytest.approx([2, 0, 5, 10])


def test_czi_times_come_from_their_attachment(tmp_path):
    def segment(name, content):
        return struct.pack("<16sqq", name, len(content), len(content)) + content

    with write_czi(tmp_path / "a.czi").open("r+b") as stream:
        at = stream.seek(0, 2)
        entry = struct.pack("<2s10xqi16x8s80s", b"A1", at, 0, b"CZTIMS", b"TimeStamps")
        times = struct.pack("<ii", 40, 4) + (TIMES_S + 7).tobytes()
        stream.write(segment(b"ZISRAWATTACH", struct.pack("<i12x128s112x", 40, entry) + times))
        directory = stream.tell()
        stream.write(segment(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry))
        stream.seek(104)
        stream.write(struct.pack("<q", directory))
    assert od.load(tmp_path / "a.czi").time.values == pytest.approx(TIMES_S)


@pytest.mark.parametrize("compression", [None, "zlib"])
def test_lsm_agrees_with_tifffile(tmp_path, load, compression):
    movie = load(write_lsm(tmp_path / "a.lsm", compression))
    np.testing.assert_array_equal(movie.movie, THREE_CHANNELS)
    np.testing.assert_array_equal(movie.movie, tifffile.imread(tmp_path / "a.lsm"))
    np.testing.assert_array_equal(movie.movie[1::2, 1, 2], THREE_CHANNELS[1::2, 1, 2])
    assert [*movie.time.values, movie.pixel_size_um] == pytest.approx([*TIMES_S, 2])


@pytest.mark.skipif(sys.platform != "linux", reason="needs sparse files and /proc")
def test_one_frame_of_a_movie_of_gigabytes_takes_little_memory(tmp_path):
    pytest.importorskip("liffile")
    frame = np.full((1, 1, 1, 512, 512), 7, "u2")
    with write_sbx(tmp_path / "a.sbx", frame).open("r+b") as stream:
        stream.seek(9_999 * frame.nbytes)
        stream.write((65535 - frame).tobytes())
    paths = [tmp_path / "a.sbx", write_lif(tmp_path / "a.lif", frame, length=10_000)]
    script = (
        "import sys, olfdata as od\n"
        "for path in sys.argv[1:]: assert (od.load(path).movie[9_999].values == 7).all()\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    peak_kb = subprocess.check_output([sys.executable, "-c", script, *paths])
    assert int(peak_kb) < 400_000


def test_a_missing_library_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "nd2", None)
    (tmp_path / "a.nd2").write_bytes(b"\xda\xce\xbe\x0a")
    with pytest.raises(od.OlfdataError, match="pip install nd2"):
        od.load(tmp_path / "a.nd2")
