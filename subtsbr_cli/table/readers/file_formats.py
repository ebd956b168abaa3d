"""Tells a file's format by its content, and names the formats that cannot be read."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from subtsbr_cli.errors import InputError, SubtsbrError, brief, missing_extra
from subtsbr_cli.table.readers.compression import check_expansion
from subtsbr_cli.table.readers.stored import FileHead


@dataclass(frozen=True)
class FileFormat:
    name: str
    reader: str
    """The module whose `tables` reads it. Its libraries are slow to import, or optional."""
    seekable: bool = False
    """Whether it can read part of an array, and so has `shapes` too."""

    def module(self) -> ModuleType:
        return import_module(f"{__package__}.{self.reader}")

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Whatever another library raises over a file's bytes becomes a refusal of that file."""
        if self is TEXT:
            yield
            return
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except (SubtsbrError, MemoryError, KeyboardInterrupt, SystemExit):
            raise
        except ImportError:
            raise missing_extra(f"reading this {self.name} file", "formats") from None
        except BaseException as error:  # A panic in a Rust library is no Exception.
            raise InputError(
                f"this {self.name} file cannot be read ({brief(error)}). It may be damaged, cut "
                "short or protected by a password. Save it again, or export it as CSV."
            ) from None


TEXT = FileFormat("text", "text.delimited")
_EXCEL = FileFormat("Excel", "workbook")
_NUMPY = FileFormat("NumPy", "arrays.numpy_file")
_MATLAB = FileFormat("MATLAB", "arrays.matlab")
_READABLE = {
    rb"\xd0\xcf\x11\xe0": _EXCEL,
    rb"\x93NUMPY": _NUMPY,
    rb"MATLAB 7.3 MAT": FileFormat("MATLAB 7.3", "arrays.hdf5", seekable=True),
    rb"MATLAB 5.0 MAT": _MATLAB,
    # Version 4 has no signature: a type, two sizes, a flag, a length and the first name.
    rb"[\x00\x0a\x14\x1e\x28\x32]\0\0\0.{3}\0.{3}\0[\0\1]\0\0\0[\x02-\x40]\0\0\0\w+\0": _MATLAB,
    rb"(?:.{512})?\x89HDF\r\n": FileFormat("HDF5", "arrays.hdf5", seekable=True),
    rb"CDF[\x01\x02]": FileFormat("NetCDF", "arrays.netcdf", seekable=True),
    rb"PAR1\x15": FileFormat("Parquet", "arrow"),
    rb"ARROW1\0": FileFormat("Feather", "arrow"),
}
_ZIP = b"PK\x03\x04"
_ZIPPED = {
    r"xl/workbook\.(?:xml|bin)": _EXCEL,
    r"content\.xml": FileFormat("OpenDocument", "workbook"),
    r".*\.npy": _NUMPY,
}
_EXPORT = "Export its table as CSV."
_UNPACK = "Unpack it, and name the files inside."
_UNREADABLE = {
    rb"\x80[\x02-\x05][\x95c}\](]": (
        "a Python pickle",
        "Opening one can run code. Save the data with to_csv, to_parquet or numpy.savez.",
    ),
    rb"%PDF-": ("a PDF document", _EXPORT),
    rb"(?i:(?:\xef\xbb\xbf)?\s*<(?:!doctype html|html|table))": ("a web page", _EXPORT),
    rb"(?:\xef\xbb\xbf)?<\?xml": ("an XML document", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": ("an image", "Digitise it to a table."),
    rb"RIFF....(?:WAVE|AVI )|....ftyp|fLaC|OggS|ID3[\2-\4]": ("a recording", _EXPORT),
    rb"SQLite format 3\0": ("an SQLite database", _EXPORT),
    rb"TDS[mh].\0\0\0": ("a LabVIEW TDMS file", _EXPORT),
    rb"RD[ABX][23]\n|X\n\0\0\0[\2\3]": ("an R data file", "Save it with write.csv."),
    rb"\$FL[23]@": ("an SPSS file", _EXPORT),
    rb"<stata_dta>": ("a Stata file", _EXPORT),
    rb"CPY[AU]\w* \d": ("an Origin project", _EXPORT),
    rb"SIMPLE  = ": ("a FITS file", _EXPORT),
    rb"MDF     \d": ("an MDF recording", _EXPORT),
    rb"ABF[ 2][\0-\x1f\x80-\xff]": ("an Axon recording", _EXPORT),
    rb"root\0": ("a ROOT file", _EXPORT),
    rb"GRIB...[\1\2]": ("a GRIB file", "Convert it to NetCDF."),
    rb"CDF\x05": ("a NetCDF file in the CDF-5 format", "Convert it with nccopy -k nc4."),
    rb"\x0e\x03\x13\x01": ("an HDF4 file", "Convert it to HDF5."),
    rb"7z\xbc\xaf|Rar!\x1a|.{257}ustar": ("an archive", _UNPACK),
    rb"\x28\xb5\x2f\xfd|\x04\x22\x4d\x18": ("compressed by Zstandard or LZ4", "Decompress it."),
    rb"\x7fELF|MZ\x90\0": ("a program", "Name a file of measurements."),
}


def _zipped(content: bytes) -> FileFormat:
    try:
        members = zipfile.ZipFile(io.BytesIO(content)).infolist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        message = "this zip-based file (.xlsx, .ods, .npz) is damaged or cut short. Copy it again."
        raise InputError(message) from None
    check_expansion(sum(member.file_size for member in members), len(content))
    for pattern, file_format in _ZIPPED.items():
        if any(re.fullmatch(pattern, member.filename) for member in members):
            return file_format
    if any(member.filename.startswith(("word/", "ppt/")) for member in members):
        raise InputError(f"this is a Word or PowerPoint document, which is not read. {_EXPORT}")
    raise InputError(f"this is a zip archive, which is not read. {_UNPACK}")


def _by_signature(content: bytes) -> FileFormat | None:
    starts = (start for start in _READABLE if re.match(start, content, re.DOTALL))
    return next(map(_READABLE.get, starts), None)


def holds_large_array(file: FileHead, max_points: int) -> bool:
    """Whether it has more points than that in an array which can be read in chunks."""
    file_format = _by_signature(file)
    if not (file_format and file_format.seekable):
        return False
    try:
        with warnings.catch_warnings(action="ignore"):
            shapes = file_format.module().shapes(file)
    except Exception:  # The reader will say what is wrong, and needs no copy of the file for it.
        return file.size > max_points
    return any(math.prod(shape) > max(max_points, *shape, 0) for shape in shapes)


def is_binary_format(content: bytes) -> bool:
    """Whether `content` begins as a readable format does that is not text."""
    return content.startswith(_ZIP) or _by_signature(content) is not None


def identify(content: bytes) -> FileFormat:
    if content.startswith(_ZIP):
        return _zipped(content)
    if file_format := _by_signature(content):
        return file_format
    for start, (what, fix) in _UNREADABLE.items():
        if re.match(start, content, re.DOTALL):
            raise InputError(f"this is {what}, which is not read. {fix}")
    return TEXT
