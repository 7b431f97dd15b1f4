"""The live page in Chromium. One server and one browser serve all of these."""

import time

import numpy as np
import pytest
from playwright.sync_api import expect

from onnx_files import MIXED, PLANT, SURGE, WEAR, publish
from plants import PlantServer, level_log, released, write_plant
from support import Server, browser, wait_for

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=alert(1)>"
RED, AMBER, INK = [0xD1, 0x24, 0x2F], [0xB8, 0x6E, 0x00], [0x1D, 0x27, 0x33]
# Keeps the words and the largest dot of the chart as it was last drawn, and shortens the page's pauses.
WATCH = """
const pen = CanvasRenderingContext2D.prototype, { scale, fillText, arc } = pen, later = setTimeout;
pen.scale = function (...given) { window.drawn = { words: {}, dots: 0 }; scale.apply(this, given); };
pen.fillText = function (text, x, y) { drawn.words[text] = [x, y]; fillText.call(this, text, x, y); };
pen.arc = function (x, y, ...rest) { drawn.last = [x, y]; drawn.dots++; arc.call(this, x, y, ...rest); };
window.setTimeout = (job, ms) => later(job, ms === 1000 ? 100 : ms);
"""
COLOUR_AT = "([x, y]) => [...chart.getContext('2d').getImageData(x, y, 1, 1).data].slice(0, 3)"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    expect.set_options(timeout=30_000)
    root = tmp_path_factory.mktemp("page")
    released(root.parent / f"{root.name}-old", "resonance", "vibration-map", "operating-point")
    for model in (root.parent / f"{root.name}-old" / "models").iterdir():
        model.rename(root / model.name)
    for name, content in {MARKUP: MIXED, "plant": PLANT(1), "surge": SURGE, "wear": WEAR}.items():
        publish(root, name, 1, content)
    with Server(root, env={"HYDROML_API_KEY": "secret"}) as server, browser(server.url) as page:
        server.http.headers["x-api-key"] = "secret"
        page.add_init_script(WATCH)
        yield root, server, page


def visit(site, name):
    _, server, page = site
    page.goto(server.url)
    page.evaluate("sessionStorage.setItem('key', 'secret')")
    page.goto(f"{server.url}/#model={name}")
    expect(page.locator("h2")).to_have_text(name)
    expect(page.locator("#standing")).to_have_text("Nothing answered since the server started")
    return server, page


def tried(page):
    page.get_by_role("button", name="Ask").click()
    return expect(page.locator("#answer"))


def test_the_page_asks_for_the_key_and_keeps_markup_as_text(site):
    _, server, page = site
    page.goto(server.url)
    page.evaluate("sessionStorage.clear()")
    page.reload()
    for status, key in ("wants its API key", "wrong €"), ("refuses this API key", "secret"):
        expect(page.get_by_role("status")).to_contain_text(status)
        page.get_by_label("API key").fill(key)
        page.get_by_role("button", name="Connect").click()
    expect(page.locator("h2")).to_have_text(MARKUP)
    assert page.locator("img").count() == 0


def test_a_map_shows_the_requested_points_and_follows_a_promotion(site):
    server, page = visit(site, "plant")
    page.get_by_label("head [m]").fill("100")
    page.get_by_label("discharge").fill("3")
    tried(page).to_contain_text("power300")
    assert server.http.get("/models/plant/recent").json() == []

    server.infer("plant", head=[250], discharge=[2])
    expect(page.locator("#latest")).to_contain_text("power500")
    expect(page.locator("#standing")).to_contain_text("Out of domain")
    x, y = page.evaluate("drawn.last")
    assert page.evaluate(COLOUR_AT, [x - 8, y]) == AMBER

    publish(site[0], "plant", 2, PLANT(2))
    expect(page.locator("#about")).to_contain_text("2 (in service)")
    tried(page).to_contain_text("power600")
    publish(site[0], "plant", 3, b"rubbish")
    expect(page.get_by_role("button", name="plant")).to_contain_text("version 2, with a fault")


def test_the_index_of_a_surge_is_drawn_over_time_against_its_threshold(site):
    server, page = visit(site, "surge")
    for count, (index, words, colour) in enumerate([(0.2, "No alarm ·", INK), (0.8, "Alarm ·", RED)], 1):
        server.infer("surge", waveform=np.full((1, 2, 3), index))
        expect(page.locator("#standing")).to_contain_text(words)
        drawn = page.evaluate("drawn")
        assert (drawn["dots"], drawn["last"][1]) == (count, pytest.approx(drawn["words"][str(index)][1]))
        assert page.evaluate(COLOUR_AT, drawn["last"]) == colour
    assert {"time of the request", "alarm from 0.4", "ends below 0.2"} <= set(drawn["words"])

    for text, said in {
        "POW;PDT [kPa]\n0,1;0,3\n0,1;0,3\n0,1;0,3": "Trial · No alarm",
        "POW,PDT [bar]\n1,1\n1,1\n1,1": 'window.csv: it has no column "PDT [kPa]"',
        "POW,PDT\n1,1\n1,\n1,1": 'line 3 holds "" for PDT',
        "POW,PDT\n1,1": "it has 1 rows under its titles, and the model takes 3",
        "[[1, 1, 1], [1, 1, 1]]": "Trial · Alarm, and out of domain",
    }.items():
        file = {"name": "window.csv", "mimeType": "text/csv", "buffer": text.encode()}
        page.get_by_label("waveform").set_input_files(file)
        tried(page)
        expect(page.locator("#judged")).to_contain_text(said)


def test_damage_is_drawn_over_time_and_a_stopped_feed_or_server_does_not_pass_for_live(site):
    server, page = visit(site, "wear")
    page.set_viewport_size({"width": 390, "height": 800})
    for level in 0.09, 0.25:
        server.infer("wear", level=[level])
    expect(page.locator("#latest")).to_contain_text("adi0.25 0.125 … 0.5remaining_life [days]75")
    wait_for(lambda: page.evaluate("drawn.dots") == 2)
    assert {"time of the request", "95 % interval", "failure at 1"} <= set(page.evaluate("drawn.words"))
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    # The server's clock counts, not the viewer's.
    def an_hour_on(route):
        date = time.strftime("%a, %d %b %Y %H:%M:%S GMT", time.gmtime(time.time() + 3630))
        route.fulfill(json=server.http.get("/models/wear/recent").json(), headers={"Date": date})

    page.route("**/recent", an_hour_on)
    expect(page.locator("#standing")).to_contain_text("Nothing answered for 60 min")
    page.unroute_all(behavior="wait")
    page.context.set_offline(True)
    expect(page.get_by_role("status")).to_have_text("No answer from the server")
    expect(page.locator("#standing")).to_have_text("Not live")
    page.context.set_offline(False)
    expect(page.locator("#standing")).to_contain_text("Answered ·")


def test_the_page_goes_on_by_itself_once_its_key_is_taken_again(site):
    _, page = visit(site, "demo-unit")
    page.evaluate("sessionStorage.setItem('key', 'old')")
    expect(page.get_by_role("status")).to_contain_text("refuses this API key")
    page.evaluate("sessionStorage.setItem('key', 'secret')")
    expect(page.get_by_role("status")).to_contain_text("Updated")
    assert "zone_cavitation, to avoid" in page.evaluate("drawn.words")


def test_resonance_in_the_middle_of_a_batch_is_shown_and_so_is_a_refused_feed(site):
    server, page = visit(site, "demo-resonance")
    server.infer("demo-resonance", n_ed=[0.28] * 3, q_ed=[0.12, 0.15, 0.12], cone_pressure=[130e3] * 3)
    expect(page.locator("#standing.warning")).to_contain_text("Resonance in row 2 of the request")
    expect(page.locator("#asked")).to_contain_text("by version 1")
    server.http.post("/models/demo-resonance/predict", json={"n_ed": 0.28})
    expect(page.locator("#standing")).to_contain_text("Requests are refused")


def test_an_expected_level_is_called_so_and_a_region_to_avoid_is_not_calm(site):
    server, page = visit(site, "demo-vibration")
    server.infer("demo-vibration", head=[310], opening=[75])
    expect(page.locator("#standing")).to_contain_text("Expected values only")
    expect(page.locator("#latest")).to_contain_text("expected overall [mm/s]")
    server.infer("demo-vibration", head=[297], opening=[30])
    expect(page.locator("#standing.warning")).to_contain_text("In a region to avoid")


def test_the_plant_its_unit_and_its_events(site, tmp_path):
    page = site[2].context.browser.new_page()
    page.add_init_script(WATCH)
    faults = []
    page.on("pageerror", faults.append)
    write_plant(tmp_path, {"G1": {}, MARKUP: {}})
    with PlantServer(tmp_path) as server:
        server.post("G1", level_log([1] * 50))
        server.post(MARKUP, level_log([1] * 40 + [7] * 10))
        page.goto(server.url)
        expect(page).to_have_title(f"TRIP {MARKUP} · riverside · hydroml")
        expect(page.locator(".tile.ok")).to_contain_text("G1")
        page.get_by_label("Unit", exact=True).select_option("G1")
        expect(page.locator("#more")).to_have_text("No such events.")

        page.locator(".tile.trip").click()
        expect(page.locator("#verdict")).to_have_text("Trip: overall")
        expect(page.locator("#reading")).to_contain_text(
            "measured 7, expected 1, alarm limit 3, trip limit 4.5"
        )
        expect(page.get_by_label("Quantity")).to_contain_text("overall (at fault)")
        for action, result in ("Acknowledge", "✓ shift A"), ("Shelve", "open, shelved"):
            page.get_by_role("button", name=action).click()
            page.get_by_label("Your name").fill("shift A")
            page.get_by_role("button", name="Confirm").click()
            expect(page.locator("#events")).to_contain_text(result)
        expect(page).to_have_title(f"{MARKUP} · hydroml")
        with page.expect_download() as saved:
            page.get_by_role("button", name="Download events").click()
        assert "trip" in saved.value.path().read_text()
    expect(page).to_have_title(f"Not live · {MARKUP} · hydroml")
    assert (page.locator("img").count(), faults) == (0, [])
    page.close()
