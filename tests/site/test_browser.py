"""Read the built book in Chromium, with every request beyond the local server refused."""

import shutil
import threading
from functools import partial
from html.parser import HTMLParser
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import pytest
import yaml
from playwright.sync_api import expect, sync_playwright

from papers.publish import catalogue
from papers.publish.overviews import OWN_CHAPTERS
from papers.resources import BOOK

pytestmark = pytest.mark.site

SITE = BOOK / "_build" / "html"
SHOTS = BOOK / "_build" / "screenshots"
CONTENTS = yaml.safe_load((BOOK / "_toc.yml").read_text())
PAGES = ["index", *(page["file"] for part in CONTENTS["parts"] for page in part["chapters"])]
LESSONS = ["primer", *(name for name in catalogue.chapters() if name not in OWN_CHAPTERS)]
WIDTHS = {"desktop": 1280, "phone": 375}
PATIENCE_MS = 40_000

# The elements that stick out of the window, other than inside something that scrolls.
OVERFLOWING = """() => [...document.querySelectorAll("article *, body > *")].filter(element => {
    if (element.getBoundingClientRect().right <= innerWidth + 1) return false;
    if (element.closest("mjx-assistive-mml")) return false;
    for (let box = element.parentElement; box && box.tagName != "ARTICLE"; box = box.parentElement)
        if (["auto", "scroll"].includes(getComputedStyle(box).overflowX)) return false;
    return !!element.closest("article");
}).slice(0, 3).map(element => element.outerHTML.slice(0, 120))"""
# The listings, folded ones too, that a reader would have to scroll sideways.
CUT_OFF = """() => [...document.querySelectorAll("pre")]
    .filter(code => code.scrollWidth > code.parentElement.clientWidth + 1)
    .map(code => code.textContent.slice(0, 80))"""
UNFOLD = """() => document.querySelectorAll("article details").forEach(d => { d.open = true })"""
FITTED = """() => [...document.querySelectorAll(".slider-picture")].every(
    picture => Math.abs(picture.querySelector("svg")?.clientWidth - picture.clientWidth) <= 1)"""
PROSE = """() => {
    const copy = (document.querySelector("article") || document.body).cloneNode(true);
    copy.querySelectorAll("pre, code, mjx-container, script").forEach(element => element.remove());
    return copy.textContent;
}"""
# Each figure's corner must be opaque white, and the theme must not tint it.
FIGURES = """() => [...document.querySelectorAll("figure img")].map(image => {
    const pen = document.createElement("canvas").getContext("2d");
    pen.drawImage(image, 0, 0);
    const ground = [...pen.getImageData(0, 0, 1, 1).data].join();
    return [ground, getComputedStyle(image).filter, image.width >= 300, image.alt.length > 20];
})"""


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def address():
    assert (SITE / "index.html").is_file(), "run `make book` first"
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=SITE)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium")
    assert chromium, "install Chromium: apt-get install chromium"
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=offline)


@pytest.fixture
def visit(browser, address):
    """Open a page; at the end of the test, it must have caused no error or outside request."""
    faults, context = [], browser.new_context(has_touch=True)
    context.set_default_timeout(PATIENCE_MS)
    context.on("console", lambda note: note.type == "error" and faults.append(note.text))
    context.on("weberror", lambda error: faults.append(str(error.error)))
    context.on("requestfailed", lambda request: faults.append(request.url))

    def open_page(path, device="desktop"):
        page = context.new_page()
        page.set_viewport_size({"width": WIDTHS[device], "height": 900})
        page.goto(path if path.startswith("file:") else address + path)
        page.evaluate("async () => { await window.MathJax?.startup?.promise }")
        return page

    yield open_page
    found = list(faults)
    context.close()
    assert found == []


def assert_maths_is_rendered(page):
    assert page.locator(".math:not(:has(mjx-container))").count() == 0
    assert page.locator("mjx-merror, [data-mjx-error], mjx-mtext[style*=red]").count() == 0
    prose = page.evaluate(PROSE)
    assert [line for line in prose.splitlines() if "$" in line or "\\" in line] == []


@pytest.mark.parametrize("name", PAGES)
def test_a_page_reads_well(visit, name):
    page = visit(f"{name}.html")
    assert_maths_is_rendered(page)
    page.evaluate(UNFOLD)
    assert page.evaluate(CUT_OFF) == []
    for device, width in WIDTHS.items():
        page.set_viewport_size({"width": width, "height": 900})
        page.wait_for_function(FITTED)
        assert page.evaluate(OVERFLOWING) == []
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        for theme in ("light", "dark"):
            page.evaluate("theme => { document.documentElement.dataset.theme = theme }", theme)
            for figure in page.evaluate(FIGURES):
                assert figure == ["255,255,255,255", "none", True, True]
            shot = SHOTS / f"{name.replace('/', '-')}-{device}-{theme}.png"
            page.screenshot(path=shot, animations="disabled")


@pytest.mark.parametrize("device", WIDTHS)
def test_search_finds_the_innovation_index(visit, device):
    page = visit("index.html", device)
    page.locator("button.search-button__button:visible").first.click()
    page.locator("input[type=search]:visible").fill("innovation index")
    page.keyboard.press("Enter")
    found = page.locator("#search-results a[href*=composed_error]").first
    expect(found).to_be_visible(timeout=PATIENCE_MS)


def test_the_menu_opens_on_a_phone(visit):
    page = visit("index.html", "phone")
    link = page.locator(".bd-sidebar-primary a[href='chapters/primer.html']")
    expect(link).not_to_be_in_viewport()
    page.locator(".primary-toggle:visible").first.click()
    link.click()
    expect(page.locator("article h1")).to_contain_text("A primer")


def test_a_chapters_own_page_needs_no_other_file(visit):
    page = visit((BOOK / "chapters/linear_bad_data/linear_bad_data.html").as_uri(), "phone")
    assert page.locator("mjx-container").count() > 0
    assert_maths_is_rendered(page)


@pytest.mark.parametrize("own_file", [False, True], ids=["site", "own file"])
@pytest.mark.parametrize("chapter", LESSONS)
def test_keys_and_a_finger_move_the_slider_and_change_the_picture(visit, chapter, own_file):
    file = (BOOK / "chapters" / chapter / f"{chapter}.html").as_uri()
    page = visit(file if own_file else f"chapters/{chapter}.html")
    control, picture = page.get_by_role("slider"), page.locator(".slider-picture")

    def seen():
        return picture.screenshot(), page.locator(".slider label").inner_text()

    def differ(one, other):
        return all(a != b for a, b in zip(one, other, strict=True))

    page.wait_for_function(FITTED)
    control.press("Home")
    first = seen()
    control.press("ArrowRight")
    assert differ(seen(), first)
    control.press("Home")
    assert seen() == first

    page.set_viewport_size({"width": WIDTHS["phone"], "height": 900})
    page.wait_for_function(FITTED)
    first = seen()
    control.tap(position={"x": control.bounding_box()["width"] - 4, "y": 15})
    assert differ(seen(), first)
    assert page.locator(".slider output").inner_text()
    assert page.evaluate("document.documentElement.scrollWidth") <= WIDTHS["phone"]

    page.set_viewport_size({"width": WIDTHS["desktop"], "height": 900})
    control.press("Home")
    page.wait_for_function(FITTED)
    legend, panel = (
        picture.locator(part).first.bounding_box() for part in (".legend", ".nsewdrag")
    )
    assert legend["y"] + legend["height"] <= panel["y"]


class Links(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.targets, self.ids = [], {""}
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.targets += [value for name, value in attributes if name in ("href", "src") and value]
        self.ids |= {value for name, value in attributes if name == "id"}


def test_no_link_or_image_is_broken():
    pages = {SITE / f"{name}.html": Links(SITE / f"{name}.html") for name in PAGES}
    broken = []
    for path, links in pages.items():
        for target in (url for url in map(urlsplit, links.targets) if not url.scheme):
            file = (path.parent / unquote(target.path)).resolve() if target.path else path
            if not file.is_file() or (file in pages and target.fragment not in pages[file].ids):
                broken.append((path.name, target.geturl()))
    assert broken == []
