"""The choices of picture and model, and the session that they describe."""

from typing import Any

import numpy as np
from magicgui.widgets import CheckBox, ComboBox, Container, FloatSpinBox, LineEdit, SpinBox
from napari.layers import Image

from ebdeblur import UsageError
from ebdeblur.napari.layers import data_of, guessed_axes, parsed_sides, sides_of
from ebdeblur.napari.session import Session

PREVIEW_MARK = "ebdeblur preview"  # a key in that layer's metadata
_MICROSCOPES = {
    "wide-field optics": "widefield",
    "confocal optics": "confocal",
    "light-sheet optics": "lightsheet",
}
_AUTOMATIC, _ANY_SHAPE, _PSF_LAYER, _WRITTEN = "automatic", "any shape (shake)", "PSF layer", "written out"
_SAME_SIZE = 0.02  # calibrations of one instrument differ by less


class Form(Container):
    def __init__(self, viewer: Any) -> None:
        def images(_: Any) -> list[tuple[str, Any]]:
            layers = (layer for layer in viewer.layers if isinstance(layer, Image))
            return [(layer.name, layer) for layer in layers if PREVIEW_MARK not in layer.metadata]

        self.image = ComboBox(label="Image", choices=images)
        self.axes = LineEdit(
            label="Axes", tooltip="A letter for each axis: Z depth, C channels, T time, S RGB"
        )
        self.volume = CheckBox(text="Restore as a volume", tooltip="Otherwise each plane is restored alone")
        self.voxel = LineEdit(label="Voxel (µm)", tooltip="z, y, x. It comes from the layer's scale")
        self.blur = ComboBox(
            label="Blur", choices=[_AUTOMATIC, _PSF_LAYER, *_MICROSCOPES, _ANY_SHAPE, _WRITTEN]
        )
        self.psf = ComboBox(label="PSF", choices=images, nullable=True, value=None)
        self.spec = LineEdit(label="Spec", value="disk", tooltip="As for --blur, such as motion:angle=0")
        self.na = FloatSpinBox(label="NA", value=1.4, min=0.01, max=1.7, step=0.01)
        self.medium = FloatSpinBox(
            label="Index",
            tooltip="Of the immersion: oil 1.515, water 1.33",
            value=1.515,
            min=1,
            max=1.8,
            step=0.001,
        )
        self.wavelength = SpinBox(label="Emission (nm)", value=520, min=200, max=1500)
        self.pinhole = FloatSpinBox(label="Pinhole (AU)", value=1, min=0.05, max=10, step=0.05)
        self.noise = ComboBox(label="Noise", choices=[_AUTOMATIC, "gaussian", "poisson", "laplace"])
        self.prior = ComboBox(
            label="Prior", choices=[_AUTOMATIC, "tv", "tgv", "hessian", "wavelet", "sparse", "stars"]
        )
        picture = [self.image, self.axes, self.volume, self.voxel]
        blur = [self.blur, self.psf, self.spec, self.na, self.medium, self.wavelength, self.pinhole]
        super().__init__()
        self.extend([*picture, *blur, self.noise, self.prior])  # unlike `widgets=`, this lines the labels up
        self.margins = (0, 0, 0, 0)

        self._followed: Any = None
        self.image.changed.connect(self._follow_layer)
        self.axes.changed.connect(self._read_scale)
        for choice in (self.blur, self.psf):
            choice.changed.connect(self._follow_blur)
        self.volume.changed.connect(self._show_what_applies)
        self._follow_layer()

    def session(self) -> Session:
        """Whatever was left automatic is not passed on."""
        layer, axes, blur = self.image.value, self._letters, self.blur.value
        if layer is None:
            raise UsageError("open an image first")
        chosen = {"noise": self.noise.value, "prior": self.prior.value}
        keywords: dict[str, Any] = {name: value for name, value in chosen.items() if value != _AUTOMATIC}
        if self._is_volume:
            keywords["volume"] = True
        if self._needs_voxel and (sides := parsed_sides(self.voxel.value)):
            keywords["voxel"] = sides
        if blur == _PSF_LAYER:
            keywords["psf"] = self._psf_data(layer)
        elif blur == _ANY_SHAPE:
            keywords["blur"] = "free"
        elif blur == _WRITTEN:
            keywords["blur"] = self.spec.value
        elif blur in _MICROSCOPES:
            if "voxel" not in keywords:
                raise UsageError("the optics need the voxel's size: type it in, or set the layer's scale")
            optics = f"na={self.na.value:g},index={self.medium.value:g},wavelength={self.wavelength.value}"
            pinhole = f",pinhole={self.pinhole.value:g}" * (_MICROSCOPES[blur] == "confocal")
            keywords["blur"] = f"{_MICROSCOPES[blur]}:{optics}{pinhole}"
        return Session(data_of(layer), axes, keywords)

    def _psf_data(self, layer: Any) -> Any:
        psf = self.psf.value
        if psf is None or psf is layer:
            raise UsageError("choose a PSF layer other than the image")
        if psf.rgb:
            raise UsageError("the PSF layer is RGB; give a grey one")
        ours, theirs = sides_of(layer, self._letters), sides_of(psf, guessed_axes(psf))
        if ours and theirs:
            shared = min(len(ours), len(theirs))
            if not np.allclose(ours[-shared:], theirs[-shared:], rtol=_SAME_SIZE, atol=0):
                sizes = (_written(theirs), _written(ours))
                raise UsageError(
                    "the PSF's scale is {} µm and the image's {}; resample the PSF".format(*sizes)
                )
        return data_of(psf)

    @property
    def _letters(self) -> str:
        return "".join(self.axes.value.upper().split())

    @property
    def _is_volume(self) -> bool:
        return self.volume.value and "Z" in self._letters

    @property
    def _needs_voxel(self) -> bool:
        return self._is_volume or self.blur.value in _MICROSCOPES

    def _follow_layer(self) -> None:
        layer = self.image.value
        if layer is not self._followed:  # the list of layers also changes when a result is added
            for event in ("scale", "units"):
                if self._followed is not None:
                    getattr(self._followed.events, event).disconnect(self._read_scale)
                if layer is not None:
                    getattr(layer.events, event).connect(self._read_scale)
            self._followed = layer
            self.axes.value = "" if layer is None else guessed_axes(layer)
            self._read_scale()
            self.volume.value = False
        self._follow_blur()

    def _read_scale(self, _: Any = None) -> None:
        layer = self.image.value
        self.voxel.value = "" if layer is None else _written(sides_of(layer, self._letters) or ())
        self._show_what_applies()

    def _follow_blur(self) -> None:
        psf = self.psf.value if self.blur.value == _PSF_LAYER else None
        if psf is not None:
            self.volume.value = "Z" in guessed_axes(psf)
        elif self.blur.value in _MICROSCOPES:
            self.volume.value = True
        self._show_what_applies()

    def _show_what_applies(self) -> None:
        blur, layer = self.blur.value, self.image.value
        self.axes.visible = layer is not None and layer.ndim > 2
        self.volume.visible = "Z" in self._letters
        self.voxel.visible = self._needs_voxel
        self.psf.visible, self.spec.visible = blur == _PSF_LAYER, blur == _WRITTEN
        self.na.visible = self.medium.visible = self.wavelength.visible = blur in _MICROSCOPES
        self.pinhole.visible = _MICROSCOPES.get(blur) == "confocal"


def _written(sides: tuple[float, ...]) -> str:
    return ", ".join(f"{side:.6g}" for side in sides)
