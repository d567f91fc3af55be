"""Opens a report in Chromium, as a reader would."""

import shutil
from contextlib import contextmanager
from pathlib import Path

import pytest

_BROWSERS = ("chromium", "chromium-browser", "google-chrome", "chrome")


@contextmanager
def opened(path, screenshot=None, width=1100):
    """Yield playwright's page once its charts are drawn. A console error or a request for anything fails."""
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    executable = next(filter(None, map(shutil.which, _BROWSERS)), None)
    if not executable:
        pytest.skip("no Chromium on PATH")
    address, faults = Path(path).resolve().as_uri(), []

    def on_request(request):
        if request.url != address and not request.url.startswith(("data:", "blob:")):
            faults.append(f"request for {request.url}")

    with (
        api.sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=executable) as browser,
    ):
        # A zone that no case uses: the page must not depend on the reader's.
        page = browser.new_page(
            viewport={"width": width, "height": 900}, offline=True, timezone_id="Asia/Kathmandu"
        )
        page.set_default_timeout(120_000)
        page.on("request", on_request)
        page.on("pageerror", lambda error: faults.append(str(error)))
        page.on("console", lambda message: faults.append(message.text) if message.type == "error" else None)
        page.goto(address)
        page.wait_for_selector("body[data-charts]", state="attached")
        assert not faults, faults
        yield page
        if screenshot:
            page.screenshot(path=screenshot, full_page=True)
        assert not faults, faults


def chart(page, title):
    """The figure with this title."""
    return page.locator("figure.chart").filter(has=page.get_by_role("heading", name=title, exact=True))


def hover_text(figure, point, trace=0):
    """The label that appears over one point of a chart."""
    hover = "(plot, at) => { Plotly.Fx.unhover(plot); Plotly.Fx.hover(plot, [at]); }"
    figure.locator(".plot").evaluate(hover, {"curveNumber": trace, "pointNumber": point})
    return figure.locator(".hovertext").text_content()
