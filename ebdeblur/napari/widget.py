"""The dock widget: preview a region, move the strength, then restore it all."""

from collections.abc import Callable
from functools import partial
from typing import Any

from magicgui.widgets import Container, FloatSlider, Label, ProgressBar, PushButton
from napari.utils.notifications import notification_manager, show_error, show_warning
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QApplication

from ebdeblur import EbdeblurError
from ebdeblur.napari.form import PREVIEW_MARK, Form
from ebdeblur.napari.layers import data_of, for_display, inherited, range_of
from ebdeblur.napari.session import Progress, Restoration, Session
from ebdeblur.napari.task import Task

_GLANCE = 50  # ms between looks at a running task


class RestoreWidget(Container):
    def __init__(self, napari_viewer: Any) -> None:
        # napari wraps the viewer in a proxy, whose layers would be new objects at every look.
        self._viewer = getattr(napari_viewer, "__wrapped__", napari_viewer)
        self.form = Form(self._viewer)
        self.strength = FloatSlider(
            label="Strength",
            value=1,
            min=0.1,
            max=5,
            step=0.05,
            tooltip="Higher gives more detail and more noise",
        )
        self.preview = PushButton(text="Preview", tooltip="Restore the middle of the view")
        self.run = PushButton(text="Restore all")
        self.cancel = PushButton(text="Cancel")
        self.progress = ProgressBar()
        self.status = Label()
        self.status.native.setWordWrap(True)
        self.status.native.setTextFormat(Qt.TextFormat.PlainText)
        slider = Container(widgets=[self.strength])
        buttons = Container(widgets=[self.preview, self.run, self.cancel], layout="horizontal", labels=False)
        slider.margins = buttons.margins = (0, 0, 0, 0)
        super().__init__(widgets=[self.form, slider, buttons, self.progress, self.status], labels=False)
        self.native.layout().addStretch()

        self._session: Session | None = None
        self._task: Task | None = None
        self._then: Callable[[Restoration], None] | None = None
        self._previewed: tuple[Any, list[float]] | None = None  # the layer, and the place in it
        self._timer = QTimer(self.native)
        self._timer.timeout.connect(self._look_in)
        self.preview.changed.connect(self._preview_here)
        self.run.changed.connect(self._restore_all)
        self.cancel.changed.connect(self._stop)
        self.strength.changed.connect(self._follow_strength)
        for event in (self._viewer.layers.events.inserted, self._viewer.layers.events.removed):
            event.connect(self.form.reset_choices)
        self.native_parent_changed.connect(self._stop_if_closed)
        QApplication.instance().aboutToQuit.connect(self._stop)
        self._show_busy(False)

    @property
    def busy(self) -> bool:
        return self._task is not None

    @property
    def _strength(self) -> float:
        return round(self.strength.value, 3)

    def _preview_here(self) -> None:
        if session := self._current_session():
            layer, dims = self.form.image.value, self._viewer.dims
            camera = getattr(self._viewer, "scene", self._viewer).camera  # it moved in napari 0.9
            point = list(dims.point)
            for axis, at in zip(reversed(dims.displayed), reversed(camera.center), strict=False):
                point[axis] = at
            self._previewed = (layer, list(layer.world_to_data(point)))
            self._preview(session, *self._previewed)

    def _preview(self, session: Session, layer: Any, centre: list[float]) -> None:
        strength = self._strength
        self._start(partial(session.preview, centre, strength), partial(self._show_preview, layer, strength))

    def _follow_strength(self) -> None:
        if self._session and self._previewed and self._preview_layers() and not self.busy:
            self._preview(self._session, *self._previewed)

    def _restore_all(self) -> None:
        if session := self._current_session():
            self._start(
                partial(session.restore, self._strength), partial(self._show_all, self.form.image.value)
            )

    def _current_session(self) -> Session | None:
        """The last one, with its estimate, unless a choice has changed."""
        try:
            session = self.form.session()
        except EbdeblurError as error:
            self._fail(error)
            return None
        if not (self._session and self._session.is_like(session)):
            self._session, self._previewed = session, None
        return self._session

    def _start(self, work: Callable[[Progress], Restoration], then: Callable[[Restoration], None]) -> None:
        self._task, self._then = Task(work), then
        self._show_busy(True)
        self._timer.start(_GLANCE)

    def _stop(self) -> None:
        if self._task:
            self._task.cancel()

    def _stop_if_closed(self) -> None:
        if self.native.parent() is None:
            self._stop()

    def _look_in(self) -> None:
        task, then = self._task, self._then
        assert task and then
        if task.running:
            stage, done, total = task.news
            counted = total is not None and total > 1
            self.progress.max, self.progress.value = (total, done) if counted else (0, 0)  # 0: a busy bar
            steps = f": {done} of {total}" if counted else f": step {done}" if done else "…"
            self.status.value = "cancelling…" if task.cancelled else stage + steps
            return
        self._timer.stop()
        self._task = None
        self._show_busy(False)
        if task.error:
            self._fail(task.error)
        elif task.cancelled or task.result is None:
            self.status.value = "cancelled"
        else:
            report = task.result.report
            self.status.value = "\n".join([report["summary"], *(f"Warning: {w}" for w in report["warnings"])])
            then(task.result)

    def _show_preview(self, source: Any, strength: float, result: Restoration) -> None:
        image = for_display(result.image, data_of(source), source.rgb)
        looks = {**inherited(source, result.corner), "blending": "translucent", "opacity": 1.0}
        metadata = {PREVIEW_MARK: (source.name, result.corner, image.shape), "ebdeblur": result.report}
        same = [old for old in self._preview_layers() if old.metadata[PREVIEW_MARK] == metadata[PREVIEW_MARK]]
        if same:  # it keeps the contrast that the user has given it
            same[0].data, same[0].metadata = image, metadata
        else:
            self._add(image, f"{source.name} preview", metadata, looks)
        if "volume" in result.report:
            self.status.value += "\nA sketch, from the middle of the PSF; Restore all uses the whole of it."
        if strength != self._strength:  # the slider moved meanwhile
            self._follow_strength()

    def _show_all(self, source: Any, result: Restoration) -> None:
        image = for_display(result.image, data_of(source), source.rgb)
        if image is not result.image:
            result.report["notes"].append(
                f"the layer is rounded and clipped to {image.dtype}, for napari's RGB"
            )
        self._add(image, f"{source.name} restored", {"ebdeblur": result.report}, inherited(source))
        for warning in result.report["warnings"]:
            show_warning(f"ebdeblur: {warning}")

    def _add(self, image: Any, name: str, metadata: dict[str, Any], looks: dict[str, Any]) -> None:
        """It takes the place of any preview."""
        for layer in self._preview_layers():
            self._viewer.layers.remove(layer)
        if "volume" in metadata["ebdeblur"]:  # light gathered from other planes is far brighter
            looks = {**looks, "contrast_limits": range_of(image)}
        self._viewer.add_image(image, name=name, metadata=metadata, **looks)

    def _preview_layers(self) -> list[Any]:
        return [layer for layer in self._viewer.layers if PREVIEW_MARK in layer.metadata]

    def _show_busy(self, busy: bool) -> None:
        self.preview.enabled = self.run.enabled = not busy
        self.cancel.enabled = self.progress.visible = busy

    def _fail(self, error: Exception) -> None:
        self.status.value = str(error)
        if isinstance(error, EbdeblurError):
            show_error(f"ebdeblur: {error}")
        elif isinstance(error, MemoryError):
            show_error("ebdeblur: out of memory; crop the layer, or restore its file with the command")
        else:  # a bug, whose traceback napari offers to show
            notification_manager.receive_error(type(error), error, error.__traceback__)
