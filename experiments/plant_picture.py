"""Saves docs/plant.png: the plant and one unit of `hydroml demo --live`, once its faults have developed."""

import io
import socket
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import expect, sync_playwright

PICTURE = Path(__file__).parents[1] / "docs" / "plant.png"


def main() -> None:
    with socket.create_server(("127.0.0.1", 0)) as spare:
        port = spare.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        command = [
            sys.executable,
            "-m",
            "hydroml",
            "demo",
            "--live",
            "--port",
            str(port),
            "--workspace",
            folder,
        ]
        demo = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        try:
            if not any("is live at" in line for line in demo.stderr):
                sys.exit("The demo did not start.")
            browser = playwright.chromium.launch(
                executable_path="/usr/bin/chromium", args=["--no-proxy-server"]
            )
            page = browser.new_page(viewport={"width": 1300, "height": 490})
            page.goto(f"http://127.0.0.1:{port}/")
            for words in "Alarm: rope", "No data: silence":
                expect(page.locator("#tiles")).to_contain_text(words, timeout=120_000)
            plant = page.screenshot()
            page.set_viewport_size({"width": 1300, "height": 670})
            page.locator(".tile", has_text="G2").click()
            page.get_by_label("Span of time").select_option("7 d")
            page.wait_for_timeout(1500)
            parts = [Image.open(io.BytesIO(own)).convert("RGB") for own in (plant, page.screenshot())]
        finally:
            demo.terminate()
            demo.wait()
    both = Image.new("RGB", (parts[0].width, sum(part.height for part in parts)))
    both.paste(parts[0])
    both.paste(parts[1], (0, parts[0].height))
    both.quantize(255, Image.Quantize.FASTOCTREE).save(PICTURE, optimize=True)
    print(f"{PICTURE}: {PICTURE.stat().st_size / 1000:.0f} kB")


if __name__ == "__main__":
    main()
