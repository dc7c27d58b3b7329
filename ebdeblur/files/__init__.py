"""Everything that touches a file: pictures with their metadata, tables, model files, reports and traces."""

from ebdeblur.files.access import atomic, keep_permissions
from ebdeblur.files.arrays import files_behind, read_array, read_cube, read_library
from ebdeblur.files.model_file import read_model_file
from ebdeblur.files.pictures.formats import DTYPES
from ebdeblur.files.pictures.metadata import derived
from ebdeblur.files.pictures.microscopy.ome_zarr import is_store
from ebdeblur.files.pictures.picture import Picture, pixel_size_warnings
from ebdeblur.files.pictures.readers import (
    PICTURE_SUFFIXES,
    default_suffix,
    image_identity,
    read_picture,
    series_count,
)
from ebdeblur.files.pictures.writing import as_rendered, check_writable_as, write_picture
from ebdeblur.files.psf_stack import read_psf
from ebdeblur.files.reports import read_report, report_line, write_report
from ebdeblur.files.tables.table import Table
from ebdeblur.files.tables.traces import read_trace, write_trace

__all__ = [
    "DTYPES",
    "PICTURE_SUFFIXES",
    "Picture",
    "Table",
    "as_rendered",
    "atomic",
    "check_writable_as",
    "default_suffix",
    "derived",
    "files_behind",
    "image_identity",
    "is_store",
    "keep_permissions",
    "pixel_size_warnings",
    "read_array",
    "read_cube",
    "read_library",
    "read_model_file",
    "read_picture",
    "read_psf",
    "read_report",
    "read_trace",
    "report_line",
    "series_count",
    "write_picture",
    "write_report",
    "write_trace",
]
