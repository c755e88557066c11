"""Opening a page in a real browser."""

import html
import os
import re
import shutil
import subprocess

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--window-size=500,900",  # the narrowest that Chromium allows
    "--virtual-time-budget=20000",
    *(["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []),
]


def probed(page, probe, folder):
    """Open a page with the script `probe` put before its own, and return its title, which holds the findings."""
    copy = folder / "probed.html"
    copy.write_text(
        page.read_text("utf-8").replace("<body>", f'<body><script type="module">{probe}</script>', 1), "utf-8"
    )
    command = [CHROMIUM, *FLAGS, f"--user-data-dir={folder / 'profile'}", "--dump-dom", copy.as_uri()]
    dom = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
    return html.unescape(re.search("<title>(.*?)</title>", dom)[1])
