"""What a file is, from its content. Its ending counts only where the content has no signature."""

import codecs
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from instrument.errors import InstrumentError

# "foreign": pictures in a format that is not read. "other": documents, archives and the unknown.
Kind = Literal["images", "arrays", "workbook", "text", "foreign", "other", "damaged"]

IMAGE_ENDINGS = (
    *(".tif", ".tiff", ".png", ".bmp", ".gif"),
    *(".pgm", ".pbm", ".ppm", ".pnm", ".fits", ".fit", ".fts"),
)
ARRAY_ENDINGS = (".npy", ".npz", ".mat", ".h5", ".hdf5", ".hdf", ".he5", ".nxs")
READ_FORMATS = "TIFF, PNG, BMP, PGM, FITS, NumPy, MATLAB or HDF5"
RECORD_AGAIN = "Converting it cannot bring the counts back: save the originals as TIFF or PNG."

_HEAD_BYTES = 4096
_FIJI = "Open it in Fiji, with Bio-Formats, or in the camera's own program, and save it as TIFF."
_UNPACK = "Unpack it, and name what it holds."
_AS_CSV = "Save a table as .xlsx or CSV, and images as TIFF."


@dataclass(frozen=True)
class FileFormat:
    name: str  # completes "FILE is ..."
    kind: Kind
    cure: str = ""

    def refusal(self, path: Path, wanted: str) -> InstrumentError:
        """For a file that is not `wanted`, such as "an image"."""
        if self.kind == "damaged" or self.cure == RECORD_AGAIN:
            return InstrumentError(f"{path} is {self.name}. {self.cure}")
        if self.kind in ("foreign", "other"):
            return InstrumentError(f"{path} is {self.name}, which hsphr does not read. {self.cure}")
        return InstrumentError(f"{path} is {self.name}, not {wanted}. {self.cure}")


def _images(name: str) -> FileFormat:
    return FileFormat(name, "images", "hsphr import makes a capture of images.")


def _arrays(name: str) -> FileFormat:
    return FileFormat(name, "arrays", "Check that it is the right file.")


def _lossy(name: str) -> FileFormat:
    return FileFormat(f"{name}, whose lossy compression alters values", "foreign", RECORD_AGAIN)


def _foreign(name: str, cure: str = _FIJI) -> FileFormat:
    return FileFormat(name, "foreign", cure)


TIFF, PNG, BMP, GIF = (_images(f"a {name} image") for name in ("TIFF", "PNG", "BMP", "GIF"))
NETPBM, FITS = _images("a PGM, PBM or PPM image"), _images("a FITS file")
NPY, NPZ = _arrays("a NumPy array"), _arrays("a NumPy archive")
MAT, MAT_73 = _arrays("a MATLAB file"), _arrays("a MATLAB 7.3 file")
HDF5 = _arrays("an HDF5 file")
XLSX = FileFormat("an Excel workbook", "workbook", "Save images as TIFF, or with numpy.save.")
TEXT = FileFormat(
    "text, such as CSV",
    "text",
    "Images in that format are not read: convert one with "
    "numpy.save('frame.npy', numpy.loadtxt('frame.csv', delimiter=',')).",
)

_ZIP = FileFormat("a zip archive, or a program's own file in that form", "other", _AS_CSV)
_SPE = _foreign("a Princeton Instruments SPE file")
_RAW = _foreign(
    "raw data without a header",
    "Convert it with numpy.save('frames.npy', numpy.fromfile('frames.raw', '<u2')"
    ".reshape(-1, HEIGHT, WIDTH)), giving the camera's size and type.",
)
_VIDEO = "If it is uncompressed, open it in Fiji and save it as TIFF; if not, record it as TIFF."
_GAP = rb"(?:\s|#[^\r\n]*[\r\n])+"

_SIGNATURES: dict[bytes, FileFormat] = {
    rb"II[*+]\0|MM\0[*+]": TIFF,
    rb"\x89PNG\r\n": PNG,
    rb"BM.{12}[\x0c\x28\x34\x38\x40\x6c\x7c]\0\0\0": BMP,
    rb"GIF8[79]a": GIF,
    rb"P[1-6]" + _GAP + rb"\d+" + _GAP + rb"\d+\s": NETPBM,
    rb"SIMPLE  = +T": FITS,
    rb"\x93NUMPY": NPY,
    rb"MATLAB 7\.3|.{124}(\0\x02IM|\x02\0MI)": MAT_73,
    rb"MATLAB 5\.0 MAT|.{124}(\0\x01IM|\x01\0MI)": MAT,
    rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n": HDF5,
    rb"PK\x03\x04|PK\x05\x06": _ZIP,
    rb"\xff\xd8\xff": _lossy("a JPEG"),
    rb"RIFF.{4}WEBPVP8 ": _lossy("a WebP image"),
    rb"\0\0..ftyp(avif|hei[cx]|mif1)": _lossy("an AVIF or HEIF image"),
    rb"\0\0..ftyp": _lossy("an MP4 or QuickTime video"),
    rb"RIFF.{4}WEBP": _foreign("a WebP image", "If it is lossless, save it as PNG."),
    rb"\0\0\0\x0cjP  |\xffO\xffQ": _foreign("JPEG 2000", "If it is lossless, save it as TIFF."),
    rb"\0\0\0\x0cJXL |\xff\x0a": _foreign("JPEG XL", "If it is lossless, save it as TIFF."),
    rb"RIFF.{4}AVI ": _foreign("an AVI video", _VIDEO),
    rb"\x1aE\xdf\xa3": _foreign("a Matroska video", _VIDEO),
    rb"LUCAM-RECORDER": _foreign("a SER video", "Export its frames as FITS or TIFF."),
    rb"Andor Technology Multi": _foreign("an Andor SIF file"),
    rb"DCIMG\0": _foreign("a Hamamatsu DCIMG file"),
    rb"ZISRAW": _foreign("a Zeiss CZI file"),
    rb"\xda\xce\xbe\x0a": _foreign("a Nikon ND2 file"),
    rb"\x70\0\0\0.{4}\x2a": _foreign("a Leica LIF file"),
    rb".{128}DICM\x02\0": _foreign("a DICOM file"),
    rb".{208}MAP [AD\x11]{2}\0": _foreign("an MRC file"),
    rb".{2996}\x67\x45\x23\x01": _SPE,
    rb"\x0e\x03\x13\x01": _foreign("an HDF4 file", "Convert it with h4toh5."),
    rb"CDF[\x01\x02\x05]": _foreign("a classic netCDF file", "Convert it with nccopy -k nc4."),
    rb"\x1f\x8b|7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh\d1AY": FileFormat("an archive", "other", _UNPACK),
    rb"\xd0\xcf\x11\xe0": FileFormat("an old Excel, Word or like file", "other", _AS_CSV),
    rb"\{\\rtf": FileFormat("a rich-text (RTF) file", "other", "Save it as plain text."),
    rb"%PDF-": FileFormat("a PDF document", "other", _AS_CSV),
    rb"# Created by Octave": FileFormat("in Octave's text format", "other", "Use: save -v7"),
    rb"version https://git-lfs": FileFormat("a Git LFS pointer", "other", "Run: git lfs pull"),
}
_UNSIGNED = {
    **dict.fromkeys((".raw", ".bin", ".dat"), _RAW),
    **dict.fromkeys((".dm3", ".dm4"), _foreign("a Gatan file")),
    ".spe": _SPE,
    ".his": _foreign("a Hamamatsu HIS file"),
}
_UNKNOWN = FileFormat(
    "in a binary format", "other", "Export images as TIFF, and a spectrum as text or CSV."
)
_COPY_AGAIN = "Save or copy it again."


def file_format(path: Path) -> FileFormat:
    if not path.is_file():
        problem = "is a folder. Name a file" if path.is_dir() else "does not exist. Check the path"
        raise InstrumentError(f"{path} {problem}.")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    ending = path.suffix.lower()
    for signature, found in _SIGNATURES.items():
        if re.match(signature, head, re.DOTALL):
            return _inside_zip(path) if found is _ZIP else found
    if not head:
        return FileFormat("empty", "damaged", _COPY_AGAIN)
    if ending == ".mat" and 0 in head[:4]:  # version 4 has no signature
        return MAT
    if _is_text(head) and (ending not in _UNSIGNED or b"\n" in head):
        return TEXT
    if ending in IMAGE_ENDINGS + ARRAY_ENDINGS:
        name = f"damaged or truncated (it does not begin as a {ending} file does)"
        return FileFormat(name, "damaged", _COPY_AGAIN)
    return _UNSIGNED.get(ending, _UNKNOWN)


def _inside_zip(path: Path) -> FileFormat:
    try:
        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError, OSError) as error:
        return FileFormat(f"damaged or truncated ({error})", "damaged", _COPY_AGAIN)
    if "xl/workbook.xml" in names:
        return XLSX
    return NPZ if any(name.endswith(".npy") for name in names) else _ZIP


def _is_text(head: bytes) -> bool:
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)):
        return True
    head = head.rstrip(b"\0")  # padding
    letters = head.replace(b"\0", b"")  # UTF-16 has them between letters
    controls = len(re.findall(rb"[\x01-\x08\x0e-\x19\x1c-\x1f]", letters))
    if len(letters) == len(head):
        return bool(head) and controls <= len(letters) / 100
    # In UTF-16 the high byte of a Greek or Cyrillic letter looks like a control.
    return bool(re.search(rb"[\r\n]", letters)) and controls <= len(letters) / 20
