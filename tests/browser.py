"""Headless Chromium, driven through its pipes as a user would with mouse and keys. It opens only local files."""

import base64
import io
import json
import os
import select
import shutil
import signal
import subprocess

from matplotlib.image import imread

NAMES = "chromium-headless-shell", "chromium", "chromium-browser", "google-chrome"
PROGRAM = next(filter(None, map(shutil.which, NAMES)), None) if os.name == "posix" else None
# No WebGL, as on a remote desktop; and no host can be reached.
FLAGS = ["--headless", "--disable-gpu", "--disable-3d-apis", "--window-size=1200,800", "--remote-debugging-pipe"]
FLAGS += ["--disable-background-networking", "--disable-component-update", "--host-resolver-rules=MAP * ~NOTFOUND"]
# In seconds. It only ends a hang.
PATIENCE = 180


class Browser:
    def __init__(self, profile):
        # Chromium takes commands on descriptor 3 and answers on 4. As root, it starts only without its sandbox.
        shell = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh"]
        command = [*shell, PROGRAM, *FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        self._process = subprocess.Popen(command, **pipes, start_new_session=True)
        self._unread, self._count, self._session, self.events = b"", 0, {}, []
        target = self.send("Target.createTarget", url="about:blank")
        self._session = self.send("Target.attachToTarget", **target, flatten=True)
        for domain in "Page", "Runtime", "Network", "Log":
            self.send(f"{domain}.enable")

    def close(self):
        with self._process:
            os.killpg(self._process.pid, signal.SIGKILL)

    def _next(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE)[0], "the browser hangs"
            self._unread += (part := self._process.stdout.read(2**20))
            assert part, "the browser has ended"
        message, _, self._unread = self._unread.partition(b"\0")
        self.events.append(json.loads(message))
        return self.events[-1]

    def send(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params} | self._session
        self._process.stdin.write(json.dumps(message).encode() + b"\0")
        while (answer := self._next()).get("id") != self._count:
            pass
        assert "result" in answer, answer
        return answer["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def wait_for(self, method, **wanted):
        while not any(wanted.items() <= params.items() for params in self.seen(method)):
            self._next()

    def open(self, path):
        self.events.clear()
        self.send("Page.navigate", url=path.as_uri())
        self.wait_for("Page.loadEventFired")
        self.run("started")
        self.settle()

    def run(self, script):
        answer = self.send("Runtime.evaluate", expression=script, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def settle(self):
        self.run("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def mouse(self, kind, x, y, **more):
        self.send("Input.dispatchMouseEvent", type=f"mouse{kind}", x=x, y=y, **more)
        self.settle()

    def drag(self, start, end):
        self.mouse("Moved", *start)
        self.mouse("Pressed", *start, button="left", clickCount=1)
        if start != end:
            self.mouse("Moved", *end, button="left", buttons=1)
        self.mouse("Released", *end, button="left", clickCount=1)

    def press(self, selector, key, code):
        self.run(f"document.querySelector({selector!r}).focus()")
        for kind in "keyDown", "keyUp":
            self.send("Input.dispatchKeyEvent", type=kind, key=key, windowsVirtualKeyCode=code)
        self.settle()

    def enter(self, selector, value):
        change = "dispatchEvent(new Event('change', {bubbles: true}))"
        self.run(f"Object.assign(document.querySelector({selector!r}), {{value: {json.dumps(value)}}}).{change}")
        self.settle()

    def text(self, selector):
        return self.run(f"[...document.querySelectorAll({selector!r})].map(item => item.textContent)")

    def screenshot(self):
        return imread(io.BytesIO(base64.b64decode(self.send("Page.captureScreenshot")["data"])))

    def complaints(self):
        """Errors, and whatever the page asked for beyond itself."""
        urls = [params["request"]["url"] for params in self.seen("Network.requestWillBeSent")][1:]
        errors = [params for params in self.seen("Log.entryAdded") if params["entry"]["level"] == "error"]
        return (
            self.seen("Runtime.exceptionThrown") + errors + [url for url in urls if url[:5] not in ("data:", "blob:")]
        )
