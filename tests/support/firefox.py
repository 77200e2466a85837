"""Firefox without a window, driven through its Marionette protocol on loopback."""

import json
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager

FIREFOX = shutil.which("firefox-esr")
_PREFERENCES = {"marionette.port": 0, "network.proxy.type": 0, "browser.startup.page": 0}


@contextmanager
def firefox(profile):
    """Gives a function that runs one WebDriver command. ``profile`` is an empty folder."""
    lines = (f"user_pref({json.dumps(k)}, {json.dumps(v)});" for k, v in _PREFERENCES.items())
    (profile / "user.js").write_text("\n".join(lines))
    command = [FIREFOX, "--headless", "--marionette", "--no-remote", "--profile", profile]
    program = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        port, deadline = profile / "MarionetteActivePort", time.monotonic() + 120
        while not (port.exists() and port.read_text()):
            assert program.poll() is None and time.monotonic() < deadline
            time.sleep(0.1)
        with socket.create_connection(("127.0.0.1", int(port.read_text())), 120) as line:
            answers = line.makefile("rb")

            def answer():
                length = b"".join(iter(lambda: answers.read(1) or b":", b":"))
                return json.loads(answers.read(int(length)))

            def ask(name, **arguments):
                message = json.dumps([0, 0, f"WebDriver:{name}", arguments]).encode()
                line.sendall(b"%d:%s" % (len(message), message))
                _, _, error, result = answer()
                assert not error, error
                return result.get("value")

            answer()  # its greeting
            ask("NewSession", timeouts={"implicit": 30_000})
            yield ask
    finally:
        program.terminate()
        program.wait()


def element(ask, selector):
    """Waits until there is one."""
    (found,) = ask("FindElement", using="css selector", value=selector).values()
    return found
