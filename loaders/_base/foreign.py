"""Formats that we recognise and cannot read, each with the way to one that we can."""

from pathlib import Path

from olfdata.core.errors import FormatError

_FIJI = "Open it in Fiji with Bio-Formats, and export it as OME-TIFF."
_UNPACK = "Unpack it, and name the file or folder that comes out."
_TO_CSV = "Save the table as CSV"
# By their endings: what they are, and the remedy.
_FOREIGN = {
    ".oir .oib .oif .vsi": ("an Olympus (Evident) image", _FIJI),
    ".zvi": ("a Zeiss AxioVision image", _FIJI),
    ".lei .lof .xlef": ("a Leica project", "Export it from LAS X as LIF, or as OME-TIFF."),
    ".ims": ("an Imaris image", _FIJI),
    ".sld .sldy": ("a 3i SlideBook file", "Export it from SlideBook as OME-TIFF."),
    ".dcimg .cxd": ("a Hamamatsu recording", _FIJI),
    ".sif .sifx": ("an Andor recording", "Export it from Solis as 16-bit TIFF."),
    ".mes .mesc": ("a Femtonics recording", "Export it from MES or MESc as TIFF."),
    ".mdf": ("a Sutter MScan recording", "Export it from MView as TIFF."),
    ".isxd .isxb": (
        "an Inscopix recording",
        "Export it from the Inscopix Data Processing Software: a movie as TIFF, and traces or "
        "events as CSV.",
    ),
    ".gpio .imu": (
        "an Inscopix record of signals",
        "Export it from the Inscopix Data Processing Software as CSV.",
    ),
    ".avi .mp4 .mov .mkv": (
        "a video",
        "Convert it to a TIFF stack, with Fiji or with: ffmpeg -i VIDEO -pix_fmt gray f%06d.tif",
    ),
    ".zarr": ("a Zarr store", "Open it with xarray or zarr, and save it as netCDF, HDF5 or npy."),
    ".pkl .pickle .p .joblib": (
        "a Python pickle, which could run code when opened",
        "Open it in Python if you trust it, and save its arrays with numpy.savez.",
    ),
    ".parquet .feather .arrow": ("an Arrow table", f"{_TO_CSV}, with pandas' to_csv."),
    ".rds .rdata .rda": ("a file of R objects", f"{_TO_CSV}, with write.csv."),
    ".pzf .pzfx .prism": ("a GraphPad Prism project", f"{_TO_CSV}, with File, Export."),
    ".opj .opju": ("an Origin project", f"{_TO_CSV}, with File, Export, ASCII."),
    ".numbers": ("an Apple Numbers workbook", f"{_TO_CSV} or xlsx, with File, Export To."),
    ".fig": ("a MATLAB figure", "Save the numbers behind it as a .mat file."),
    ".pl2": (
        "a PL2 file, for which neo would download a program",
        "Convert it to plx with PlexUtil.",
    ),
    ".adicht": ("a LabChart recording", "Export it from LabChart as MATLAB or text."),
    ".zip .tar .tgz .7z .rar": ("an archive", _UNPACK),
}


def refuse_if_foreign(path: Path) -> None:
    """Say what a file is and how to export it, if its ending is one that we know."""
    for endings, (what, remedy) in _FOREIGN.items():
        if path.suffix.lower() in endings.split():
            raise FormatError(f"olfdata does not read {path}, which is {what}. {remedy}")
