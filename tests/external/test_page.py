"""The page, in headless Chromium. Screenshots go to target/screenshots/."""

import math
import re
import urllib.parse

import pytest
from harness import BINARY, ROOT, SETTINGS, UNPACKED, eventually, fetch, ring, tool, tool_environment
from playwright.sync_api import expect, sync_playwright

expect.set_options(timeout=30_000)
HOSTILE = '<img src=x onerror="document.title=1">\\../温度'


@pytest.fixture
def page(tmp_path):
    fonts = f"<dir>{UNPACKED}/usr/share/fonts</dir><dir>/usr/share/fonts</dir><cachedir>{tmp_path}</cachedir>"
    sans = "<alias><family>system-ui</family><prefer><family>DejaVu Sans</family></prefer></alias>"
    (tmp_path / "fonts.conf").write_text(f"<fontconfig>{fonts}{sans}</fontconfig>")
    env = {**tool_environment(), "FONTCONFIG_FILE": str(tmp_path / "fonts.conf")}
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=tool("chromium"), env=env)
        page, errors = browser.new_page(viewport={"width": 1280, "height": 900}), []
        page.on("pageerror", lambda error: errors.append(error))
        yield page
        assert errors == []


def shoot(page, name):
    page.screenshot(path=ROOT / "target" / "screenshots" / f"{name}.png", full_page=True)


def feed(running, stream, points):
    for step in range(0, len(points), 100):
        before = running.metric(f'points_total{{stream="{stream}"}}') or 0
        running.post(stream, points[step : step + 100])
        running.report_at(stream, before + len(points[step : step + 100]))


def test_a_stream_from_learning_to_an_alert_and_back(page, daemon):
    running, requested = (
        daemon("--every 50 --baseline 1500", "[[streams]]\nmatch = 'pump*'\nchannels = ['sway', 'lift']"),
        [],
    )
    page.on("request", lambda request: requested.append(request.url))
    page.goto(running.url)
    expect(page.get_by_text("No streams yet")).to_be_visible()

    feed(running, "pump-3", ring(900))
    expect(page.locator("#verdict")).to_contain_text("60% done")
    expect(page.locator("#cloud circle")).to_have_count(500)
    expect(page.locator("#cloud .cycle")).to_have_count(1)
    feed(running, "fan-1", [[math.sin(i / 7) + x / 9] for i, (x, _) in enumerate(ring(1600))])
    feed(running, "fan-2", ring(300))

    garbage = ring(2500, radius=0.1, seed=2)
    feed(running, "pump-3", ring(1300, seed=1))
    feed(running, "pump-3", [garbage[i] if i % 28 == 0 else point for i, point in enumerate(ring(800, seed=2))])
    expect(page.locator("#facts")).to_contain_text("3,000 samples")
    expect(page.locator("#state")).to_have_text("normal")
    shoot(page, "normal")
    halves = [[0.7 * x + (0.85 if i % 2 else -0.85), 0.7 * y] for i, (x, y) in enumerate(ring(600, seed=3))]
    feed(running, "pump-3", [garbage[i][:1] + [1.3] if i % 50 == 0 else point for i, point in enumerate(halves)])
    expect(page.locator("#facts")).to_contain_text("3,600 samples")
    expect(page.locator("#verdict")).to_contain_text("sway varies more")
    expect(page.locator("#cloud .cycle")).to_have_count(2)
    expect(page.locator("#score .alerting").first).to_be_attached()
    shoot(page, "alert")

    light = page.evaluate("getComputedStyle(document.body).backgroundColor")
    page.emulate_media(color_scheme="dark")
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") != light
    page.set_viewport_size({"width": 360, "height": 740})
    page.get_by_role("link", name="fan-1").click()
    expect(page.locator("#flattened")).to_contain_text("8 dimensions are flattened")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    shoot(page, "narrow-dark")

    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Learn the baseline again").click()
    expect(page.locator("#state")).to_have_text("learning")
    assert running.api("/fan-1")["warmup"] == 0 and running.api("/pump-3")["state"] == "alert"
    assert all(url.startswith(running.url) for url in requested)

    running.server.stop()
    expect(page.locator("#link")).to_contain_text("Connection lost")
    shoot(page, "offline")


def test_names_stay_text(page, daemon):
    running = daemon(SETTINGS)
    running.post(urllib.parse.quote(HOSTILE, safe=""), ring(1))
    page.goto(running.url)
    expect(page.locator("#name")).to_have_text(HOSTILE)
    expect(page.locator("#streams a")).to_contain_text(HOSTILE)
    assert page.locator("img").count() == 0 and page.title() == "shapewatch"


def test_the_page_asks_for_a_token(page, daemon, tmp_path):
    (tmp_path / "tokens").write_text("read reader-token\n")
    page.goto(daemon(f"--token-file {tmp_path}/tokens").url)
    page.get_by_label("Token").fill("reader-token")
    page.get_by_role("button", name="Sign in").click()
    expect(page.get_by_text("No streams yet")).to_be_visible()


def test_a_page_from_another_origin_can_neither_write_nor_read(page, daemon):
    victim, other = daemon(), daemon()
    page.goto(f"{other.url}/healthz")
    attempt = """async ([http, tcp]) => {
        const post = { method: "POST", mode: "no-cors", body: "\\ns 1 2\\n" };
        await fetch(`http://${http}/api/v1/streams/s/points`, post).catch(() => {});
        await fetch(`http://${tcp}/`, post).catch(() => {});
        return fetch(`http://${http}/metrics`).then(() => "read", () => "blocked");
    }"""
    assert page.evaluate(attempt, [victim.http, victim.tcp]) == "blocked"
    assert (victim.metric("streams"), victim.metric('rejected_total{reason="unauthorized"}')) == (0, 2)
    assert victim.metric("connections_refused_total") >= 1


def test_the_demo_prints_the_address_of_its_page(start):
    demo = start(BINARY, "demo")
    address = eventually(lambda: re.search(r"http://\S+", demo.log()))[0]
    assert "<title>shapewatch</title>" in fetch(address)[1]
