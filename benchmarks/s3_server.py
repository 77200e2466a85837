"""A real S3 server on loopback, SeaweedFS, behind a relay that counts what passes."""

import contextlib
import json
import os
import re
import shutil
import socket
import socketserver
import subprocess
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

HOST, BUCKET = "127.0.0.1", "lab"
KEY, SECRET, READER = "test-key", "test-secret-0123456789", "test-reader"
PROGRAM = os.environ.get("MASSFLOW_WEED") or shutil.which("weed")
ABSENT = "needs SeaweedFS: install it from conda-forge, and put weed on PATH or in MASSFLOW_WEED"
_REQUEST = re.compile(rb"(?:GET|HEAD|PUT|POST|DELETE) /\S* HTTP/1\.1\r\n")
_IDENTITIES = [
    {"name": key, "credentials": [{"accessKey": key, "secretKey": SECRET}], "actions": actions}
    for key, actions in [(KEY, ["Admin", "Read", "List", "Write"]), (READER, ["Read", "List"])]
]


def _free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server((HOST, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


class _Forwarding(socketserver.BaseRequestHandler):
    server: "Relay"

    def handle(self) -> None:
        with contextlib.suppress(OSError), socket.create_connection(self.server.target) as far:
            threading.Thread(target=self._answers, args=[far], daemon=True).start()
            while data := self.request.recv(2**20):
                self.server.count(len(_REQUEST.findall(data)), 0)
                far.sendall(data)
            far.shutdown(socket.SHUT_RDWR)

    def _answers(self, far: socket.socket) -> None:
        with contextlib.suppress(OSError):
            while data := far.recv(2**20):
                self.server.count(0, len(data))
                self.request.sendall(data)
            self.request.shutdown(socket.SHUT_RDWR)


class Relay(socketserver.ThreadingTCPServer):
    """``received`` is what its clients got, in bytes, with the headers."""

    daemon_threads, request_queue_size = True, 64

    def __init__(self, port: int) -> None:
        super().__init__((HOST, 0), _Forwarding)
        self.target, self.endpoint = (HOST, port), f"http://{HOST}:{self.server_address[1]}"
        self.requests = self.received = 0
        self._counting = threading.Lock()

    def count(self, requests: int, received: int) -> None:
        with self._counting:
            self.requests, self.received = self.requests + requests, self.received + received

    def taken(self) -> tuple[int, int]:
        """Requests and bytes since the last call."""
        with self._counting:
            counts, self.requests, self.received = (self.requests, self.received), 0, 0
        return counts


class S3Server:
    """The S3 gateway is a process of its own, so that it can be stopped and started quickly."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._processes = folder, dict[str, subprocess.Popen[bytes]]()
        *self._ports, self.port = _free_ports(8)
        self.endpoint = f"http://{HOST}:{self.port}"
        self.options = {"key": KEY, "secret": SECRET, "endpoint_url": self.endpoint}
        # With these, a client finds everything here, and looks nowhere else.
        self.environment = {
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ENDPOINT_URL_S3": self.endpoint,
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_CONFIG_FILE": os.devnull,
            "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
            "no_proxy": HOST,
        }

    def _start(self, command: str, options: dict[str, Any]) -> None:
        flags = [f"-{name}={value}" for name, value in ({"ip.bind": HOST} | options).items()]
        with (self._folder / f"{command}.log").open("ab") as log:
            self._processes[command] = subprocess.Popen(
                [str(PROGRAM), command, *flags],
                cwd=self._folder,
                env={"HOME": str(self._folder)},
                stdout=log,
                stderr=log,
            )

    def start(self) -> None:
        parts = ("master", "volume", "filer")
        names = [f"{part}.port{kind}" for part in parts for kind in ("", ".grpc")]
        options = {"ip": HOST, "dir": ".", "filer": "true", "master.telemetry": "false"}
        options |= {"master.peers": "none", "master.electionTimeout": "200ms"}  # for a quick start
        options |= {"master.heartbeatInterval": "50ms"}
        options |= {"filer.localSocket": "filer.sock", "volume.minFreeSpace": "100MiB"}
        self._start("server", options | dict(zip(names, self._ports, strict=False)))
        (self._folder / "s3.json").write_text(json.dumps({"identities": _IDENTITIES}))
        self.start_gateway()

    def start_gateway(self) -> None:
        *_, filer, filer_grpc, grpc = self._ports
        options = {"filer": f"{HOST}:{filer}.{filer_grpc}", "port": self.port, "port.grpc": grpc}
        self._start(
            "s3", options | {"port.iceberg": 0, "config": "s3.json", "localSocket": "s3.sock"}
        )

    def stop(self, *commands: str) -> None:
        for command in commands or list(self._processes):
            (process := self._processes.pop(command)).kill()
            process.wait()

    def wait(self, seconds: float = 120) -> None:
        """Until an object can be written."""
        import s3fs

        self.files = s3fs.S3FileSystem(**self.options, use_listings_cache=False)
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline and all(
            p.poll() is None for p in self._processes.values()
        ):
            with contextlib.suppress(OSError):
                socket.create_connection((HOST, self.port)).close()
                if not self.files.exists(BUCKET):
                    self.files.mkdir(BUCKET)
                self.files.pipe_file(f"{BUCKET}/ready", b"\n")
                return
            time.sleep(0.2)
        logs = [log.read_text(errors="replace")[-2000:] for log in self._folder.glob("*.log")]
        raise RuntimeError("\n".join(["SeaweedFS did not start.", *logs]))

    @contextlib.contextmanager
    def counted(self) -> Iterator[tuple[Relay, dict[str, str]]]:
        """A relay, and the ``storage_options`` that go through it."""
        with Relay(self.port) as relay:
            threading.Thread(target=relay.serve_forever, args=[0.05], daemon=True).start()
            try:
                yield relay, self.options | {"endpoint_url": relay.endpoint}
            finally:
                relay.shutdown()


@contextlib.contextmanager
def running() -> Iterator[S3Server]:
    """Meanwhile, this process's AWS variables are the server's and no others."""
    before = dict(os.environ)
    with tempfile.TemporaryDirectory(prefix="weed-") as folder:
        server = S3Server(Path(folder))
        for name in [name for name in before if name.startswith(("AWS_", "FSSPEC_"))]:
            del os.environ[name]
        os.environ.update(server.environment)
        try:
            server.start()
            server.wait()
            yield server
        finally:
            server.stop()
            for name in server.environment:
                os.environ.pop(name, None)
            os.environ.update(before)
