import socket
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy import ndimage

from hsphr import HsphrError
from hsphr.views.live import patterns, presence
from hsphr.views.live.frames import describe, sharpness
from hsphr.views.live.panel import Panel
from instrument.devices import SlmState
from tests.hsphr.pages.live_server import PlantedSolver, running, unplugged, watch_simulations


@pytest.fixture
def simulations(monkeypatch):
    return watch_simulations(monkeypatch)


@pytest.fixture
def live(bench_file, simulations):
    with running(bench_file, simulations) as server:
        yield server


def test_aligning_in_a_browser(page, live, monkeypatch):
    shown, show = [], live.simulation.slm.show
    monkeypatch.setattr(
        live.simulation.slm, "show", lambda grey, ms: (shown.append(grey), show(grey, ms))
    )
    page.goto(live.url)
    expect(page.locator("#overlay")).to_contain_text("light is off")
    expect(page.locator("#histogram")).to_contain_text("level (counts)")
    expect(page.locator("#sharpness")).to_have_text("\u2013")
    page.click("#light-on")
    expect(page.locator("#light")).to_have_text("Light ON")
    assert live.lit
    expect(page.locator("#image")).to_have_js_property("naturalWidth", 64)
    expect(page.locator("#histogram .line")).to_have_count(1)

    page.fill("#exposure", "900")
    page.press("#exposure", "Enter")
    expect(page.locator("#saturated")).to_have_class("over")
    assert live.simulation.camera.state().exposure_ms == pytest.approx(900, rel=0.01)
    page.click("#auto")
    live.state(lambda state: 0.7 * 4095 < state["frame"]["peak"] < 4095)
    expect(page.locator("#saturated")).to_have_text("0 %")
    assert float(page.locator("#sharpness").text_content()) > 0

    page.select_option("#pattern", "vertical stripes")
    live.state(lambda state: state["pattern"]["name"] == "vertical stripes")
    assert set(np.unique(shown[-1])) == {0, 128}
    assert np.ptp(shown[-1], axis=0).max() == 0

    page.click("#stop")
    expect(page.locator("#fault")).to_contain_text("Stopped")
    live.ended.result(30)
    assert not live.lit


@pytest.mark.slow
def test_measuring_in_a_browser(page, live, monkeypatch):
    solver, name = PlantedSolver(monkeypatch), "<img src=x onerror=alert(1)>"
    page.goto(live.url)
    page.fill("#sample", name)
    page.click("#measure")
    expect(page.locator("#rough")).to_contain_text("not the result")
    expect(page.locator("#rough-image")).to_have_js_property("naturalWidth", 2 * 64)
    expect(page.locator("#stage")).to_have_text("Reconstructing: 2 of 9")
    expect(page.locator("#check")).to_be_disabled()
    page.click("#halt")
    expect(page.locator("#verdict")).to_contain_text("Recorded, but not yet reconstructed")
    page.reload()
    expect(page.locator("#entries bdi")).to_have_text(name)
    solver.may_finish.set()
    page.click("#entries .go-on")
    expect(page.locator("#entries summary")).to_contain_text("2 warnings: The bench drifted.")
    page.reload()
    page.wait_for_selector("#result-image[src^='data:image/png']")
    expect(page.locator("#view")).to_be_hidden()

    # Even a report that someone has rewritten, and that knows the token, reaches no device.
    [report] = live.folder.glob("*/*/report.html")
    report.write_text(
        f"<script>fetch('/control?{live.token}', {{method: 'POST', body: '{{\"light\": true}}'}})"
        ".finally(() => document.write(`${origin} ${opener}`))</script>"
    )
    with page.context.expect_page() as opened:
        page.click("#entries a")
    expect(opened.value.locator("body")).to_have_text("null null")
    assert not live.later_state()["light"]["on"]

    monkeypatch.setattr(presence, "RELOAD_S", 0.1)
    page.click("#light-on")
    expect(page.locator("#view")).to_be_visible()
    expect(page.locator("#result")).to_be_hidden()
    page.goto("about:blank")
    live.state(lambda state: state["light"]["on"] is False)
    assert not live.lit


@pytest.mark.slow
def test_a_check_keeps_the_plan_s_columns_and_the_chosen_pattern(page, live):
    page.goto(live.url)
    expect(page.locator("#light")).to_have_text("Light off")
    page.select_option("#pattern", "rings")
    live.state(lambda state: state["pattern"]["name"] == "rings")
    page.click("#check")
    live.day(lambda day: day["activity"])
    live.conclusion()
    expect(page.locator("#findings pre")).to_contain_text("advised")
    expect(page.locator("#pattern")).to_be_enabled()
    expect(page.locator("#pattern")).to_have_value("rings")


def test_strangers_are_refused(live):
    own = f"127.0.0.1:{live.port}"
    for query, headers in [
        ("", {}),
        ("token=wrong", {}),
        ("token=%C3%A9", {}),
        (live.token, {"Host": f"other.invalid:{live.port}"}),
        (live.token, {"Host": "other.invalid", "Origin": "http://other.invalid"}),
        (live.token, {"Origin": "http://other.invalid"}),
        (live.token, {"Origin": f"http://{own}0"}),
        (live.token, {"Origin": "null"}),
    ]:
        for route, body in (
            *((route, None) for route in ("/", "/state", "/list", "/presence", "/report")),
            ("/control", '{"light": true}'),
            ("/work", '{"do": "measure"}'),
        ):
            assert live.send(f"{route}?{query}", body, headers)[0] == 403
    state = live.later_state()
    assert (state["light"]["on"], state["day"]["activity"]) == (False, None)
    assert live.send(f"/?{live.token}", headers={"Origin": f"http://{own}"})[0] == 200
    assert live.send(f"/?{live.token}", headers={"Host": f"localhost:{live.port}"})[0] == 200


def test_bad_requests_change_nothing(live):
    before = live.state()
    for body in [
        "",
        "[1]",
        '{"light": "yes"}',
        '{"lamp": true}',
        '{"exposure_ms": NaN}',
        '{"exposure_ms": -1, "light": true}',
        '{"passband": 7}',
        '{"pattern": {"name": "tartan"}}',
        '{"pattern": {"grey": 256}}',
        '{"pattern": {"size_px": 0}}',
    ]:
        assert live.send(f"/control?{live.token}", body)[0] == 400, body
    after = live.later_state()
    assert all(after[key] == before[key] for key in ("light", "camera", "pattern"))


def test_stalled_browsers_hold_up_neither_the_devices_nor_the_exit(live):
    with (
        socket.create_connection(("127.0.0.1", live.port)) as half_sent,
        socket.create_connection(("127.0.0.1", live.port)) as never_reads,
    ):
        half_sent.sendall(b"GET /sta")
        head = f"GET /state?{live.token} HTTP/1.1\r\nHost: 127.0.0.1:{live.port}\r\n\r\n"
        never_reads.sendall(head.encode())
        live.ask(light=True, pattern={"name": "measurement mask"})
        assert live.later_state()["light"]["on"]
        live.ask(stop=True)
        live.ended.result(8)  # sooner than the server gives up on a silent browser
    assert not live.lit


def test_a_refused_request_is_shown_and_a_lost_camera_ends_in_the_dark(live, monkeypatch):
    monkeypatch.setattr(live.simulation.slm, "show", unplugged)
    live.ask(light=True, pattern={"name": "rings"})
    state = live.later_state()
    assert (state["fault"], state["pattern"]["name"]) == ("It was unplugged.", "flat")
    assert live.lit

    monkeypatch.setattr(live.simulation.camera, "grab", unplugged)
    with pytest.raises(HsphrError, match="unplugged"):
        live.ended.result(30)
    assert not live.lit


def test_ctrl_c_ends_in_the_dark_and_each_run_has_its_own_token(
    cli, bench_file, simulations, monkeypatch
):
    def interrupted(panel):
        simulations[-1].light.switch(True)
        raise KeyboardInterrupt

    monkeypatch.setattr(Panel, "run", interrupted)
    runs = [cli("live", bench_file, "--no-browser") for _ in range(2)]
    assert [run.code for run in runs] == [0, 0]
    assert len({urlsplit(run.out).query for run in runs}) == 2
    assert [simulation.light.on for simulation in simulations] == [False, False]


def test_a_port_in_use(cli, live, bench_file):
    refused = cli("live", bench_file, "--port", live.port)
    assert (refused.code, "--port" in refused.err) == (1, True)


def test_figures_of_a_frame():
    frame = np.full((1000, 1001), 100, np.uint16)
    frame[-1, :] = 4095
    figures = describe(frame, 12, detail=False, stretch=True)
    assert figures["saturated_percent"] == pytest.approx(0.1)
    assert figures["mean"] == pytest.approx(frame.mean())
    assert (figures["histogram"][3], figures["histogram"][-1]) == (999 * 1001, 1001)


def test_saturation_is_marked_only_where_a_measurement_would_suffer():
    def is_marked(frame, allowed=True):
        figures = describe(frame, 12, detail=False, stretch=False, allow_saturation=allowed)
        return figures["is_overexposed"]

    caustics = np.where(np.random.default_rng(0).random((96, 96)) < 0.04, 4095, 900)
    assert (is_marked(caustics), is_marked(caustics, allowed=False)) == (False, True)
    spot = np.full((96, 96), 900)
    spot[16:32, 16:32] = 4095  # fewer pixels, but all in one place
    assert is_marked(spot)


def test_a_dark_frame_has_no_sharpness():
    darks = np.random.default_rng(0).poisson(4, (50, 48, 64))
    assert {sharpness(dark) for dark in darks} == {0}


def test_sharpness_falls_with_blur_and_ignores_noise_and_exposure():
    y, x = np.mgrid[:256, :256]
    board = 1000.0 + 1000 * ((y // 16 + x // 16) % 2)
    sharp, blurred = (ndimage.gaussian_filter(board, width) for width in (1, 3))
    noisy = blurred + np.random.default_rng(0).normal(0, 50, board.shape)
    assert sharpness(sharp) > 1.5 * sharpness(blurred)
    assert sharpness(noisy / 2) == pytest.approx(sharpness(blurred), rel=0.03)


@pytest.mark.parametrize("name", patterns.DRAWINGS)
def test_patterns_fit_the_panel(name):
    grey = patterns.draw(name, 1000, 4, SlmState("", (41, 64), levels=1024))
    assert (grey.shape, grey.dtype) == ((41, 64), np.uint16)
    assert set(np.unique(grey)) == ({1000} if name == "flat" else {0, 1000})
