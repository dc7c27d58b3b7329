"""The choices of picture and model, and the session that they describe."""

from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Container, FloatSpinBox, Label, LineEdit, SpinBox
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
        self.planes = Label(value="Each plane is restored alone. For a volume, choose optics or a 3-D PSF.")
        self.planes.native.setWordWrap(True)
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
        picture = [self.image, self.axes]
        blur = [
            self.blur,
            self.planes,
            self.psf,
            self.spec,
            self.voxel,
            self.na,
            self.medium,
            self.wavelength,
            self.pinhole,
        ]
        super().__init__()
        self.extend([*picture, *blur, self.noise, self.prior])  # unlike `widgets=`, this lines the labels up
        self.margins = (0, 0, 0, 0)

        self._followed: Any = None
        self.image.changed.connect(self._follow_layer)
        self.axes.changed.connect(self._read_scale)
        for choice in (self.blur, self.psf, self.spec):
            choice.changed.connect(self._show_what_applies)
        self._follow_layer()
        self._show_what_applies()

    def session(self) -> Session:
        """Whatever was left automatic is not passed on."""
        layer, blur = self.image.value, self.blur.value
        if layer is None:
            raise UsageError("open an image first")
        chosen = {"noise": self.noise.value, "prior": self.prior.value}
        keywords: dict[str, Any] = {name: value for name, value in chosen.items() if value != _AUTOMATIC}
        if self._is_volume:
            if "Z" not in self._letters:
                raise UsageError("this blur is for a z-stack, and the image has no Z among its axes")
            keywords |= {"volume": True, "voxel": parsed_sides(self.voxel.value)}
            if blur != _PSF_LAYER and keywords["voxel"] is None:
                raise UsageError("the optics need the voxel's size: type it in, or set the layer's scale")
        if blur == _PSF_LAYER:
            keywords |= self._psf_keywords(layer)
        elif blur in _MICROSCOPES:
            optics = f"na={self.na.value:g},index={self.medium.value:g},wavelength={self.wavelength.value}"
            pinhole = f",pinhole={self.pinhole.value:g}" * (_MICROSCOPES[blur] == "confocal")
            keywords["blur"] = f"{_MICROSCOPES[blur]}:{optics}{pinhole}"
        elif blur != _AUTOMATIC:
            keywords["blur"] = "free" if blur == _ANY_SHAPE else self.spec.value
        return Session(data_of(layer), self._letters, keywords)

    def _psf_keywords(self, layer: Any) -> dict[str, Any]:
        psf = self.psf.value
        if psf is None or psf is layer:
            raise UsageError("choose a PSF layer other than the image")
        axes = guessed_axes(psf)
        if axes not in ("YX", "CYX", "ZYX", "CZYX"):
            raise UsageError(f"the PSF layer's axes read as {axes}; give YX or ZYX, with any channels first")
        ours, theirs = sides_of(layer, self._letters), sides_of(psf, axes)
        if self._is_volume:  # its PSF is resampled if need be
            return {"psf": data_of(psf), "psf_voxel": theirs}
        if ours and theirs and not np.allclose(ours[-2:], theirs, rtol=_SAME_SIZE, atol=0):
            sizes = (_written(theirs), _written(ours[-2:]))
            raise UsageError("the PSF's pixels are {} µm and the image's {}; resample the PSF".format(*sizes))
        return {"psf": data_of(psf)}

    @property
    def _letters(self) -> str:
        return "".join(self.axes.value.upper().split())

    @property
    def _is_volume(self) -> bool:
        blur, psf = self.blur.value, self.psf.value
        if blur == _WRITTEN:
            return self.spec.value.strip().lower().startswith(tuple(_MICROSCOPES.values()))
        return blur in _MICROSCOPES or (blur == _PSF_LAYER and psf is not None and "Z" in guessed_axes(psf))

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

    def _read_scale(self, _: Any = None) -> None:
        layer = self.image.value
        self.voxel.value = "" if layer is None else _written(sides_of(layer, self._letters) or ())
        self._show_what_applies()

    def _show_what_applies(self) -> None:
        blur, layer = self.blur.value, self.image.value
        self.axes.visible = layer is not None and layer.ndim > 2
        self.voxel.visible = self._is_volume
        self.planes.visible = "Z" in self._letters and not self._is_volume
        self.psf.visible, self.spec.visible = blur == _PSF_LAYER, blur == _WRITTEN
        self.na.visible = self.medium.visible = self.wavelength.visible = blur in _MICROSCOPES
        self.pinhole.visible = _MICROSCOPES.get(blur) == "confocal"


def _written(sides: tuple[float, ...]) -> str:
    return ", ".join(f"{side:.6g}" for side in sides)
