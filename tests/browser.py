"""Headless Chromium with no network, driven over a pipe by the DevTools protocol."""

import fcntl
import json
import os
import shutil
import subprocess
from contextlib import contextmanager

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser"])), None)
FLAGS = [
    *("--headless", "--disable-gpu", "--no-first-run", "--remote-debugging-pipe"),
    *("--disable-background-networking", "--disable-component-update", "--disable-sync"),
    *("--disable-quic", "--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND"),
    *["--no-sandbox"] * (os.geteuid() == 0),  # it does not start as root otherwise
]
NO_DESKTOP = dict.fromkeys(["DBUS_SYSTEM_BUS_ADDRESS", "DBUS_SESSION_BUS_ADDRESS"], "disabled:")


class Tab:
    def __init__(self, commands, replies):
        self._commands, self._replies, self._unread = commands, replies, b""
        self._session, self._count, self.events = {}, 0, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Page", "Network", "Log"):
            self.call(f"{domain}.enable")
        speeds = {"latency": 0, "downloadThroughput": -1, "uploadThroughput": -1}
        self.call("Network.emulateNetworkConditions", offline=True, **speeds)

    def call(self, method, **params):
        self._count += 1
        message = {"id": self._count, "method": method, "params": params, **self._session}
        self._commands.write(json.dumps(message).encode() + b"\0")
        while (reply := self._next()).get("id") != self._count:
            pass
        assert "error" not in reply, reply
        return reply["result"]

    def open(self, path, width=1200):
        screen = {"height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", width=width, **screen)
        self.events.clear()
        self.call("Page.navigate", url=path.as_uri())
        while not self.seen("Page.loadEventFired"):
            self._next()

    def seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    def evaluate(self, expression):
        reply = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        return reply["result"]["value"]

    def _next(self):
        while b"\0" not in self._unread:
            part = self._replies.read(2**20)
            assert part, "Chromium has ended"
            self._unread += part
        message, self._unread = self._unread.split(b"\0", 1)
        self.events.append(json.loads(message))
        return self.events[-1]


@contextmanager
def browser_tab(profile):
    (its_input, commands), (replies, its_output) = os.pipe(), os.pipe()
    # Chromium wants the pipe as descriptors 3 and 4, so ours must be out of their way.
    ends = [fcntl.fcntl(end, fcntl.F_DUPFD, 10) for end in (its_input, its_output)]
    command = ["bash", "-c", 'exec "$@" 3<&{} 4>&{}'.format(*ends), "bash", CHROMIUM, *FLAGS]
    command.append(f"--user-data-dir={profile}")
    with (
        subprocess.Popen(command, pass_fds=ends, env=os.environ | NO_DESKTOP) as process,
        os.fdopen(commands, "wb", buffering=0) as writer,
        os.fdopen(replies, "rb", buffering=0) as reader,
    ):
        for end in (its_input, its_output, *ends):
            os.close(end)
        try:
            yield Tab(writer, reader)
        finally:
            process.terminate()
