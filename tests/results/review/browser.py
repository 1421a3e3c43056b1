"""Chromium, driven as a user drives it, over its debugging pipe. No port is opened."""

import base64
import itertools
import json
import os
import select
import subprocess
import time

PATIENCE_SECONDS = 60
_FLAGS = ("--headless", "--no-sandbox", "--disable-gpu", "--disable-background-networking", "--no-first-run")
_SHIFT = 8
_CONTROL = 2


class Browser:
    """One tab. `faults` gathers uncaught errors, and `frames` the pages that are framed."""

    def __init__(self, folder):
        self.downloads = folder / "downloads"
        self.faults = []
        self.frames = []
        self._numbers = itertools.count(1)
        self._unread = b""
        self._session = {}
        # Chromium reads commands from descriptor 3 and answers on 4.
        shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        command = ["chromium", *_FLAGS, "--remote-debugging-pipe", f"--user-data-dir={folder / 'profile'}"]
        self._process = subprocess.Popen(shell + command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.call("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(self.downloads))
        tab = self.call("Target.createTarget", url="about:blank")["targetId"]
        self._session = self.call("Target.attachToTarget", targetId=tab, flatten=True)
        self.call("Runtime.enable")
        self.call("Page.enable")
        self.call("Emulation.setFocusEmulationEnabled", enabled=True)
        self.call("Page.bringToFront")
        self.resize(1600, 900)

    def close(self):
        self._session = {}
        self.call("Browser.close")
        self._process.communicate(timeout=PATIENCE_SECONDS)

    def call(self, method, **params):
        number = next(self._numbers)
        request = {"id": number, "method": method, "params": params, **self._session}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        self._process.stdin.flush()
        while (message := self._receive()).get("id") != number:
            if message.get("method") == "Runtime.exceptionThrown":
                self.faults.append(message["params"]["exceptionDetails"])
            if message.get("method") == "Page.frameAttached":
                self.frames.append(message["params"]["frameId"])
        assert "error" not in message, message
        return message["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE_SECONDS)[0], "Chromium is silent"
            chunk = os.read(self._process.stdout.fileno(), 2**20)
            assert chunk, "Chromium has ended"
            self._unread += chunk
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def value(self, script):
        result = self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in result, result
        return result["result"].get("value")

    def text(self, selector):
        return self.value(f"document.querySelector({selector!r}).textContent")

    def count(self, selector):
        """Count the elements that match and are displayed."""
        found = f"[...document.querySelectorAll({selector!r})]"
        return self.value(f"{found}.filter((one) => one.getClientRects().length).length")

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            assert time.monotonic() < deadline, self.value("[location.href, document.readyState]")
            time.sleep(0.05)

    def open(self, page):
        """Load the page anew, even if it is the one that is open."""
        query = f"?{next(self._numbers)}"
        self.call("Page.navigate", url=page.as_uri() + query)
        self.wait_until(lambda: self.value("location.search + document.readyState") == f"{query}complete")
        self.settle()

    def settle(self):
        self.wait_until(lambda: "Loading" not in self.text("#visits"))

    def press(self, *keys, repeat=False):
        """Press keys such as ``g``, ``B`` (with Shift), ``Enter`` or ``Ctrl+s``, and wait for pictures."""
        for name in keys:
            key = name.removeprefix("Ctrl+")
            modifiers = _CONTROL * (key != name) + _SHIFT * key.isupper()
            text = key if len(name) == 1 else "\r" * (name == "Enter")
            event = {"key": key, "modifiers": modifiers}
            self.call("Input.dispatchKeyEvent", type="keyDown", text=text, autoRepeat=repeat, **event)
            self.call("Input.dispatchKeyEvent", type="keyUp", **event)
            self.settle()

    def click(self, selector):
        """Click the middle of an element with the mouse."""
        box = self.value(f"document.querySelector({selector!r}).getBoundingClientRect().toJSON()")
        place = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
        for kind in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **place)
        self.settle()

    def type(self, text):
        self.call("Input.insertText", text=text)

    def save(self, path):
        """Press Ctrl+S, and move the download to `path`."""
        self.press("Ctrl+s")
        self.wait_until((self.downloads / "review.tsv").exists)
        return (self.downloads / "review.tsv").replace(path)

    def load(self, path):
        self.value("document.querySelector('#message').textContent = ''")
        chooser = self.call("Runtime.evaluate", expression="document.querySelector('#file')")["result"]
        self.call("DOM.setFileInputFiles", files=[str(path)], objectId=chooser["objectId"])
        self.wait_until(lambda: path.name in self.text("#message"))

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def screenshot(self, path):
        path.write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))
