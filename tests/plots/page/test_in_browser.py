"""The page in Chromium. What is checked is a screenshot, so it is what a user would see."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest
from command_line import KNOWN, in_empty_folder, run, write  # noqa: F401

from ebdeblur.files import Picture
from ebdeblur.plots.page import viewer
from ebdeblur.plots.page.run_page import write_page

pytestmark = pytest.mark.browser
QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
HOSTILE = "<img src=x onerror=alert(1)>&amp;\"'<!--<script>"


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    program = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
    assert program, "install Chromium, or name it in $CHROMIUM"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


@pytest.fixture
def visit(browser):
    """Open a file. The test fails if the page logs anything, opens a dialog or asks for more than local pages."""
    contexts, complaints = [], []

    def opened(name, width=1000, **options):
        contexts.append(
            browser.new_context(viewport={"width": width, "height": 800}, offline=True, **options)
        )
        page = contexts[-1].new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda news: complaints.append(str(news)))
        page.on("request", lambda asked: asked.is_navigation_request() or complaints.append(asked.url))
        page.goto(Path(name).resolve().as_uri())
        return settled(page)

    yield opened
    for context in contexts:
        context.close()
    assert complaints == []


def settled(page):
    page.wait_for_selector("[aria-busy=true]", state="detached")
    return page


def made(before, after, axes, report=None, **facts):
    write_page(Path("p.html"), report or {}, None, None, replace(Picture(before, axes), **facts), after)
    return "p.html"


def seen(page, height, width):
    """The screen's pixels in the middle of the stage, where a picture of this size on the screen lies."""
    stage = iio.imread(page.locator("#canvas").screenshot())[..., :3].astype(int)
    top, left = ((whole - part + 1) // 2 for whole, part in zip(stage.shape, (height, width), strict=False))
    return stage[top : top + height, left : left + width]


def keys(page, *names):
    for name in names:
        page.keyboard.press(name)


def drag(page, start, by):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(start[0] + by[0], start[1] + by[1], steps=3)
    page.mouse.up()


def middle(page, selector):
    box = page.locator(selector).bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def noise(*shape, dtype=np.uint8, most=256):
    return np.random.default_rng(0).integers(0, most, (2, *shape)).astype(dtype)


def assert_split(shown, before, after, at):
    """The divider's own line is left out."""
    np.testing.assert_array_equal(shown[:, : at - 1], before[:, : at - 1])
    np.testing.assert_array_equal(shown[:, at + 1 :], after[:, at + 1 :])


def test_dragging_the_divider_shows_the_input_on_its_left_and_the_output_on_its_right(visit):
    write("a.png")
    run(f"restore a.png {KNOWN} --html")
    before, after = (iio.imread(name) for name in ("a.png", "a.restored.png"))
    page = visit("a.restored.html")
    page.get_by_role("button", name="100 %").click()
    assert_split(seen(page, 64, 72)[..., 0], before, after, 36)
    drag(page, middle(page, "#divider"), (-20, 0))
    assert_split(seen(page, 64, 72)[..., 0], before, after, 16)
    assert page.locator("svg").count() >= 3 and "Gaussian blur, width 1.5 px" in page.inner_text("dl")


def test_the_keyboard_alone_flicks_zooms_pans_and_divides(visit):
    before, after = noise(40, 60, 3)
    page = visit(made(before, after, "YXS"))
    keys(page, "1")
    for expected in (before, after, before):
        keys(page, "Space")
        np.testing.assert_array_equal(seen(page, 40, 60), expected)
    keys(page, "+", "+", *["Tab"] * 8, "ArrowLeft")
    assert page.evaluate("document.activeElement.id") == "stage" and page.inner_text("#zoom") == "400 %"
    for expected in (after, before):
        keys(page, "f")
        np.testing.assert_array_equal(seen(page, 160, 360)[:, 120:], expected.repeat(4, 0).repeat(4, 1))
    keys(page, "s", "Tab", "ArrowRight", "ArrowRight")
    assert page.get_by_role("slider", name="Divider").get_attribute("aria-valuenow") == "54"


def test_the_wheel_zooms_about_the_pointer_and_a_drag_moves_both_sides(visit):
    before, after = noise(200, 200)
    page = visit(made(before, after, "YX"))
    keys(page, "1")
    x, y = middle(page, "#canvas")
    page.mouse.move(x - 49.5, y - 29.5)
    reading = f"x 50, y 70: {before[70, 50]} → {after[70, 50]}"
    assert page.inner_text("#readout") == reading
    page.mouse.wheel(0, -600)
    page.locator("#zoom", has_text="400 %").wait_for()
    page.mouse.move(x - 49, y - 29)
    assert page.inner_text("#readout") == reading
    keys(page, "0", "1")
    drag(page, (x + 100, y), (30, 0))
    assert_split(seen(page, 200, 260)[:, 60:, 0], before, after, 70)


def test_sixteen_bits_are_stretched_from_their_own_values(visit):
    before, after = noise(40, 60, dtype=np.uint16) + 30000
    after[0, 0] = 65535
    page = visit(made(before, after, "YX"))
    keys(page, "1")
    page.get_by_label("black level").fill("30000")
    page.get_by_label("white level").fill("30255")
    assert_split(seen(page, 40, 60)[..., 0], before - 30000, after - 30000, 30)
    page.get_by_label("Curve").select_option("square root")
    assert_split(
        seen(page, 40, 60)[..., 0], *np.rint(np.sqrt(255.0 * (np.array([before, after]) - 30000))), 30
    )
    page.get_by_role("button", name="Full range").click()
    assert page.get_by_label("white level").input_value() == "65535"
    page.locator("#white").press("Home")
    assert page.get_by_label("white level").input_value() == "30000"


def test_a_star_field_opens_with_a_dark_sky_faint_stars_in_sight_and_holes_marked(visit):
    sky = np.random.default_rng(0).normal(1e-3, 1e-6, (60, 60)).astype(np.float32)
    sky[10:14, 10:14], sky[20, 10], sky[30, 10] = 2e-3, 1.03e-3, np.nan
    page = visit(made(sky, sky, "YX", {"prior": {"family": "stars"}}))
    keys(page, "1", "f")
    shown = seen(page, 60, 60)
    assert page.get_by_label("Curve").input_value() == "asinh"
    assert 10 < np.median(shown) < 50 and 90 < shown[20, 10, 0] < 200 and shown[11, 11, 0] == 255
    assert np.ptp(shown[30, 10]) > 50


def test_a_stack_has_channels_planes_an_xz_view_and_a_projection(visit):
    before, after = noise(2, 6, 2, 20, 30)
    page = visit(made(before, after, "TZCYX", voxel=(0.3, 0.1, 0.1)))
    keys(page, "1", "]", "c")
    page.get_by_role("slider", name="time").fill("1")
    stacks = before[1, :, 1], after[1, :, 1]
    assert_split(seen(page, 20, 30)[..., 0], *(stack[4] for stack in stacks), 15)
    keys(page, "x", "[")
    assert_split(seen(page, 18, 30)[..., 0], *(stack[:, 9].repeat(3, 0) for stack in stacks), 15)
    page.get_by_role("button", name="xy").click()
    page.get_by_label("Maximum projection").check()
    assert_split(seen(page, 20, 30)[..., 0], *(stack.max(axis=0) for stack in stacks), 15)


def test_a_large_picture_has_an_overview_and_crops_at_full_size(visit, monkeypatch):
    monkeypatch.setattr(viewer, "ROOM", 500_000)
    before, after = noise(1000, 1400)
    page = visit(made(before, after, "YX"))
    assert "Reduced" in page.inner_text("#caption")
    page.get_by_role("button", name="Crop 2").click()
    keys(settled(page), "1")
    top, left, height, width = page.evaluate("[view.top, view.left, view.height, view.width]")
    part = np.s_[top : top + height, left : left + width]
    assert_split(seen(page, height, width)[..., 0], before[part], after[part], width // 2)


def test_on_a_phone_nothing_overflows_and_fingers_divide_and_pinch(visit):
    report = {
        "input": "a" * 200,
        "summary": "b" * 200,
        "warnings": ["c" * 200],
        "noise": {"sigma": [0.123] * 4},
    }
    page = visit(made(*noise(3, 2, 40, 40), "ZCYX", report), 320, has_touch=True, device_scale_factor=2)
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    screen = page.context.new_cdp_session(page)

    def swipe(*fingers):
        for kind, places in zip(("touchStart", "touchMove"), zip(*fingers, strict=True), strict=True):
            points = [{"x": x, "y": y, "id": number} for number, (x, y) in enumerate(places)]
            screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    x, y = middle(page, "#divider")
    swipe([(x, y), (x + 75, y)])
    page.locator("#divider[aria-valuenow='75']").wait_for()
    keys(page, "1")
    swipe([(80, y), (60, y)], [(120, y), (140, y)])
    page.locator("#zoom", has_text="200 %").wait_for()


def test_names_stay_text_in_the_index_and_in_the_pages_that_it_leads_to(visit):
    write(f"raw/{HOSTILE}.png", "raw/b.png")
    run(f"restore raw {KNOWN} --html")
    page = visit("raw/index.html", 320)
    assert page.evaluate("[...document.images].map(image => image.naturalWidth)") == [72, 72]
    assert page.evaluate("document.documentElement.scrollWidth") <= 320
    page.get_by_role("link", name=f"raw/{HOSTILE}.png", exact=True).click()
    page.wait_for_selector("#viewer[aria-busy=false]")
    assert page.inner_text("h1") == f"raw/{HOSTILE}.png" and page.title().startswith(HOSTILE)


def test_metadata_stays_text(visit):
    text = f"</script>{HOSTILE}"
    report = {
        "summary": text,
        "notes": [text],
        "warnings": [text],
        "prior": {"family": text},
        "channels": [text] * 2,
    }
    page = visit(made(*noise(8, 8), "YX", report))
    assert page.inner_text("body").count("</script><img src=x") == 6 and page.locator("img").count() == 0
