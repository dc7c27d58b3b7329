"""The plug-in in a real napari window, opened through its manifest."""

import threading
import time
from importlib import resources

import numpy as np
import pytest
from scenes import astronaut, camera, error
from scipy.ndimage import gaussian_filter

import ebdeblur

pytestmark = pytest.mark.napari
BLUR = "disk:radius=2"
SHARP = camera(300)
PICTURE = ebdeblur.degrade(SHARP, BLUR, snr=30).image


@pytest.fixture(scope="module")
def window(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NAPARI_CONFIG", str(tmp_path_factory.mktemp("napari") / "settings.yaml"))
        patch.setenv("QT_API", "pyside6")
        import napari
        from npe2 import PluginManager, PluginManifest

        viewer = napari.Viewer()
        if "ebdeblur" not in PluginManager.instance():  # the package is on the path, and not installed
            PluginManager.instance().register(
                PluginManifest.from_file(resources.files("ebdeblur.napari") / "napari.yaml")
            )
        yield viewer
        viewer.close()


@pytest.fixture
def viewer(window):
    yield window
    window.window.remove_dock_widget("all")
    window.layers.clear()


@pytest.fixture
def widget(viewer):
    return viewer.window.add_plugin_dock_widget("ebdeblur", "Remove blur and noise")[1]


@pytest.fixture(autouse=True)
def notifications(window):
    """A test takes out those that it expects."""
    from napari.utils.notifications import notification_manager

    notification_manager.records.clear()
    with notification_manager:
        yield notification_manager.records
    left = [(str(each.severity), str(each.message)) for each in notification_manager.records]
    assert [text for severity, text in left if severity == "error" or text.startswith("ebdeblur")] == []


@pytest.fixture
def calls(monkeypatch):
    """The name, the thread and the keywords of each call of the public API."""
    made = []

    def spy(name, function):
        def spied(array, **keywords):
            made.append((name, threading.current_thread(), keywords))
            return function(array, **keywords)

        monkeypatch.setattr(ebdeblur, name, spied)

    for name in ("restore", "estimate_parameters"):
        spy(name, getattr(ebdeblur, name))
    return made


def wait_until(condition):
    from qtpy.QtWidgets import QApplication

    deadline = time.monotonic() + 120  # it only keeps a broken test from hanging
    while not condition():
        assert time.monotonic() < deadline
        QApplication.processEvents()
        time.sleep(0.01)


def press(widget, button):
    button.native.click()
    wait_until(lambda: not widget.busy)


def choose(widget, **choices):
    for name, value in choices.items():
        getattr(widget.form, name).value = value


def test_preview_then_strength_then_everything(viewer, widget, calls):
    source = viewer.add_image(
        PICTURE, name="cam", scale=(0.5, 0.25), translate=(7, 9), rotate=20, colormap="green"
    )
    choose(widget, blur="written out", spec=BLUR)
    press(widget, widget.preview)
    preview = viewer.layers["cam preview"]
    assert preview.data.shape == (256, 256) and "radius 2.0" in widget.status.value
    np.testing.assert_allclose(source.world_to_data(preview.data_to_world((0, 0))), (22, 22), atol=1.01)
    plain = preview.data

    for strength in (3, 1.5, 2):  # faster than it can follow
        widget.strength.value = strength
    wait_until(lambda: not widget.busy)
    assert preview.metadata["ebdeblur"]["settings"]["strength"] == 2
    assert np.abs(np.diff(preview.data)).mean() > 1.05 * np.abs(np.diff(plain)).mean()

    press(widget, widget.run)
    assert [layer.name for layer in viewer.layers] == ["cam", "cam restored"]
    result = viewer.layers[-1]
    assert error(result.data, SHARP) < error(PICTURE, SHARP) - 1
    np.testing.assert_allclose(result.data_to_world((5, 8)), source.data_to_world((5, 8)))
    assert tuple(result.scale) == (0.5, 0.25) and result.colormap.name == "green"
    assert result.metadata["ebdeblur"]["source"]["prior.theta"] == "sapg"
    assert [name for name, *_ in calls].count("estimate_parameters") == 1
    assert all(
        thread is not threading.main_thread() and "prior" not in keywords for _, thread, keywords in calls
    )
    assert widget.form.image.value is source


def test_another_choice_is_estimated_afresh(viewer, widget):
    viewer.add_image(PICTURE[:64, :64])
    psf = viewer.add_image(ebdeblur.blur_kernel(BLUR))
    for choices, family in (
        ({"blur": "written out", "spec": "none"}, "none"),
        ({"blur": "PSF layer", "psf": psf}, "psf"),
    ):
        choose(widget, **choices)
        press(widget, widget.preview)
        assert viewer.layers[-1].metadata["ebdeblur"]["blur"]["family"] == family
    assert len(viewer.layers) == 3 and len(widget.form.image.choices) == 2


def test_colour_comes_back_as_napari_shows_it(viewer, widget):
    pixels = ebdeblur.degrade(astronaut(), BLUR, snr=30).image.clip(0, 255).astype(np.uint8)
    viewer.add_image([pixels, pixels[::2, ::2]], multiscale=True)
    choose(widget, blur="written out", spec=BLUR)
    press(widget, widget.run)
    result = viewer.layers[-1]
    assert result.rgb and result.data.dtype == np.uint8
    assert error(result.data, astronaut()) < error(pixels, astronaut()) - 1


def endless(array, progress, **keywords):
    while True:
        progress("solve", 3, 8)
        time.sleep(0.005)


def test_progress_shows_and_cancel_leaves_no_layer(viewer, widget, monkeypatch):
    monkeypatch.setattr(ebdeblur, "restore", endless)
    viewer.add_image(PICTURE)
    widget.run.native.click()
    wait_until(lambda: (widget.progress.value, widget.progress.max) == (3, 8))
    assert not widget.run.enabled
    press(widget, widget.cancel)
    assert widget.status.value == "cancelled" and len(viewer.layers) == 1 and widget.run.enabled


def test_closing_the_widget_stops_its_work(viewer, widget, monkeypatch):
    monkeypatch.setattr(ebdeblur, "restore", endless)
    viewer.add_image(PICTURE)
    widget.run.native.click()
    viewer.window.remove_dock_widget("all")
    wait_until(lambda: all(thread.name != "ebdeblur" for thread in threading.enumerate()))


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"blur": "written out", "spec": "dsik"}, "unknown blur 'dsik'"),
        ({"blur": "PSF layer"}, "choose a PSF layer"),
        ({"blur": "confocal optics"}, "need the voxel's size"),
        ({"blur": "confocal optics", "voxel": "small"}, "write the voxel as"),
        ({"axes": "YX"}, "each of 3 dimensions"),
    ],
)
def test_errors_are_notifications(viewer, widget, notifications, choices, cause):
    viewer.add_image(np.stack([PICTURE[:32, :32]] * 6))
    choose(widget, **choices)
    press(widget, widget.preview)
    told = notifications.pop()
    assert str(told.severity) == "error" and cause in told.message
    assert len(viewer.layers) == 1 and widget.preview.enabled


def test_the_optics_and_the_voxel_come_from_the_form_and_the_layer(
    viewer, widget, notifications, monkeypatch
):
    def refuse(array, progress, **keywords):
        asked.append(keywords)
        raise ebdeblur.InputError("enough")

    asked = []
    monkeypatch.setattr(ebdeblur, "restore", refuse)
    layer = viewer.add_image(
        np.zeros((9, 2, 16, 16)), scale=(200, 1, 65, 65), units=("nm", "pixel", "nm", "nm")
    )
    choose(widget, blur="confocal optics", na=1.2, medium=1.33, pinhole=0.8)
    layer.scale = (300, 1, 65, 65)
    press(widget, widget.run)
    optics = "confocal:na=1.2,index=1.33,wavelength=520,pinhole=0.8"
    assert asked == [
        {"axes": "ZCYX", "strength": 1, "volume": True, "voxel": (0.3, 0.065, 0.065), "blur": optics}
    ]
    assert notifications.pop().message == "ebdeblur: enough"


@pytest.mark.parametrize("blur", ["confocal optics", "PSF layer"])
def test_a_volume_is_previewed_and_restored(viewer, widget, blur):
    random, spread, voxel = np.random.default_rng(0), (1.2, 1.3, 1.3), (0.15, 0.06, 0.06)
    scene, point = 2e4 * (random.random((20, 40, 40)) < 0.002), np.pad([[[1.0]]], 5)
    data = random.poisson(gaussian_filter(scene, spread) + 2).astype(np.uint16)
    viewer.add_image(data, name="cells", scale=voxel)
    choose(widget, blur=blur, psf=viewer.add_image(gaussian_filter(point, spread), scale=voxel))
    for layer, button, planes in (("cells preview", widget.preview, 16), ("cells restored", widget.run, 20)):
        press(widget, button)
        result = viewer.layers[layer]
        assert result.metadata["ebdeblur"]["volume"]["voxel"] == list(voxel) == list(result.scale)
        assert result.data.shape == (planes, 40, 40) and result.data.max() > 2 * data.max()
