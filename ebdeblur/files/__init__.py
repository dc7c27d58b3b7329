"""Everything that touches a file: pictures with their metadata, tables, model files, reports and traces."""

from ebdeblur.files.access import atomic
from ebdeblur.files.arrays import read_cube, read_library, read_psf
from ebdeblur.files.model_file import read_model_file
from ebdeblur.files.pictures.formats import DTYPES, PICTURE_SUFFIXES, default_suffix, read_picture
from ebdeblur.files.pictures.picture import Picture, pixel_size_warnings
from ebdeblur.files.pictures.writing import check_writable_as, write_picture
from ebdeblur.files.reports import read_report, report_line, write_report
from ebdeblur.files.tables.table import Table
from ebdeblur.files.tables.traces import read_trace, write_trace

__all__ = [
    "DTYPES",
    "PICTURE_SUFFIXES",
    "Picture",
    "Table",
    "atomic",
    "check_writable_as",
    "default_suffix",
    "pixel_size_warnings",
    "read_cube",
    "read_library",
    "read_model_file",
    "read_picture",
    "read_psf",
    "read_report",
    "read_trace",
    "report_line",
    "write_picture",
    "write_report",
    "write_trace",
]
