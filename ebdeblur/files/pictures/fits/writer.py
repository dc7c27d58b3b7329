"""Writing FITS: the new image under the old header, between the old file's other units."""

import io
import re
import textwrap
from pathlib import Path

import numpy as np

from ebdeblur.files.access import silenced
from ebdeblur.files.pictures.fits.reader import FitsSource, require_astropy
from ebdeblur.files.pictures.picture import Picture

_BLOCK, _CARD_TEXT = 2880, 72
_STALE_KEYWORDS = ("BSCALE", "BZERO", "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM")
# World coordinates with their distortions (FITS 4.0, section 8; SIP), and IRAF's physical ones.
_GEOMETRY = re.compile(
    r"((WCSAXES|WCSNAME|RADESYS|EQUINOX|LONPOLE|LATPOLE|SPECSYS|RESTFRQ|RESTWAV)"
    r"|(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA|CNAME)\d+|(CD|PC|PV|PS)\d+_\d+)[A-Z]?"
    r"|RADECSYS|EPOCH|MJD-OBS|DATE-OBS|MJDREF|[AB]P?_(ORDER|DMAX|\d+_\d+)|LTV\d|LTM\d_\d|ROWORDER|[XY]PIXSZ"
)


def geometry(source: FitsSource) -> FitsSource:
    cards = [card for card in source.header.cards if _GEOMETRY.fullmatch(card.keyword)]
    return FitsSource(require_astropy().Header(cards, copy=True))


def write(path: Path, picture: Picture, history: str) -> list[str]:
    """With a `packing`, the pixels are already its codes."""
    pixels = np.moveaxis(picture.pixels, -1, -3) if "S" in picture.axes else picture.pixels
    fits, packing = require_astropy(), picture.packing
    with silenced():
        source = picture.native or FitsSource(fits.Header())
        header = fits.Header(source.header.cards, copy=True)
        for keyword in _STALE_KEYWORDS:
            header.remove(keyword, ignore_missing=True, remove_all=True)
        if picture.mosaic and not picture.native:
            header["BAYERPAT"] = picture.mosaic
        unit = (fits.ImageHDU if source.before else fits.PrimaryHDU)(pixels, header)
        if packing:  # set after the data, which Astropy then leaves as it is
            unit.header["BSCALE"], unit.header["BZERO"] = packing.scale, packing.zero
            if packing.blank is not None:
                unit.header["BLANK"] = packing.blank
        if source.after and not source.before:
            unit.header.set("EXTEND", True, after=f"NAXIS{pixels.ndim}")
        # A header holds printable ASCII only.
        text = (history or "Written by ebdeblur").replace("×", "x").replace("°", " deg")
        for line in textwrap.wrap(text.encode("unicode_escape").decode(), _CARD_TEXT):
            unit.header.add_history(line)
        encoded = io.BytesIO()
        units = fits.HDUList([fits.PrimaryHDU(), unit] if source.before else [unit])
        units.writeto(encoded, output_verify="silentfix+ignore")
    with open(path, "wb") as file:
        file.writelines([source.before, encoded.getbuffer()[_BLOCK if source.before else 0 :], source.after])
    return []
