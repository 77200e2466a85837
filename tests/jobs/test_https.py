"""Reading from a web server on loopback, whose certificate comes from an authority of our own."""

import contextlib
import functools
import http.server
import os
import socket
import ssl
import subprocess
import sys
import threading
import traceback
import zipfile
from pathlib import Path

import fsspec
import numpy as np
import pytest
import trustme
from conftest import spectra
from numpy.testing import assert_array_equal

from massflow import MSIPreprocessor, Recipe, Slide, feature_table, open_slide

pytest.importorskip("aiohttp")
SECRET, PIECE = "hush", 2**16


class Ranged(http.server.SimpleHTTPRequestHandler):
    """Wants a token, is busy at every seventh request, and breaks off every eleventh."""

    def log_message(self, *_):
        pass

    def do_HEAD(self):
        self.do_GET()

    def do_GET(self):
        web, path = self.server, Path(self.translate_path(self.path))
        number = web.requests = web.requests + 1
        if not self.path.endswith(f"?token={SECRET}"):
            return self.send_error(403)
        if number % 7 == 0 or not path.is_file():
            return self.send_error(404 if number % 7 else 503)
        data, wanted = path.read_bytes(), web.ranges and self.headers["Range"]
        if wanted:
            first, last = map(int, wanted.removeprefix("bytes=").split("-"))
            data = data[first : last + 1]
        self.send_response(206 if wanted else 200)
        self.send_header("Content-Length", str(len(data)))
        self.send_header("ETag", f'"{path.stat().st_mtime_ns}"')
        self.end_headers()
        if self.command == "GET":
            self.send(data if number % 11 else data[: len(data) // 2])

    def send(self, data):
        """Counts little more than the client takes before it hangs up."""
        self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, PIECE)
        with contextlib.suppress(OSError):
            for start in range(0, len(data), PIECE):
                self.server.sent += self.wfile.write(data[start : start + PIECE])


@pytest.fixture
def web(cli, slide, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr("massflow.core.remote.faults._FIRST_WAIT", 0.001)
    slide.save("in.imzML")
    handler, authority = functools.partial(Ranged, directory=tmp_path), trustme.CA()
    authority.cert_pem.write_to_path("authority.pem")
    authority.issue_cert("127.0.0.1").configure_cert(own := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER))
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        server.socket = own.wrap_socket(server.socket, server_side=True)
        server.ranges, server.requests, server.sent = True, 0, 0
        site = f"https://me:{SECRET}@127.0.0.1:{server.server_port}"
        server.url = lambda name: f"{site}/{name}?token={SECRET}"
        trusting = {"ssl": ssl.create_default_context(cafile="authority.pem")}
        monkeypatch.setitem(fsspec.config.conf, "https", trusting)
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("name", ["large.imzML", "large.zarr", "large.zarr.zip"])
def test_a_spectrum_takes_a_small_part_of_the_slide(name, web):
    values, mz = spectra(512, 4000, dtype="f4"), np.linspace(100, 900, 4000)
    Slide(values, mz).save(name.removesuffix(".zip"))
    if name.endswith(".zip"):
        with zipfile.ZipFile(name, "w") as archive:
            for file in Path("large.zarr").rglob("*"):
                archive.write(file)
    assert_array_equal(open_slide(web.url(name))[300].intensity, values[300])
    assert 0 < web.sent < values.nbytes / 2


@pytest.mark.parametrize("ranges", [True, False])
def test_jobs_give_the_local_values_and_never_show_the_token(ranges, web, cli):
    web.ranges = ranges
    cli("correct", "in.imzML", "local.zarr")
    said = cli("correct", web.url("in.imzML"), "a.zarr", "--json").output
    said += cli("convert", web.url("local.zarr"), "b.zarr").output
    said += cli("run", web.url("local.zarr"), web.url("in.imzML"), "--out-dir", "c").output
    said += cli("info", web.url("absent.imzML"), status=1).output
    said += cli("convert", "in.imzML", web.url("c.zarr"), status=1).output
    said += cli("correct", "in.imzML", f"--out-dir={web.url('c')}", status=1).output
    assert "does not exist" in said and "cannot be written" in said
    for name in ("a.zarr", "b.zarr", "c/in.zarr"):
        assert_array_equal(open_slide(name).intensity, open_slide("local.zarr").intensity)
        said += Path(name, "zarr.json").read_text()
    assert SECRET not in said


def test_lists_axes_and_masks_come_from_urls_and_leave_no_token(web, slide):
    np.save("mz.npy", slide.mz)
    np.save("short.npy", slide.mz[:7])
    np.save("bare.npy", np.asarray(slide.intensity))
    np.save("off.npy", off := np.arange(len(slide)) < 5)
    Path("list.csv").write_text(f"mz,tolerance\n{slide.mz[300]},20Da\n")
    Path("r.toml").write_text('[[steps]]\nstep = "blank"\nmask = "off.npy"')
    remote = open_slide(web.url("bare.npy"), mz=web.url("mz.npy"))
    result = Recipe.read(web.url("r.toml")).apply(remote)
    assert_array_equal(result.intensity, MSIPreprocessor.subtract_blank(slide, mask=off).intensity)
    table = feature_table(result, web.url("list.csv"))
    assert_array_equal(table.areas, feature_table(result, "list.csv").areas)
    said = repr([result, result.history, result.metadata, table.record]) + remote._repr_html_()
    for fails in (
        lambda: open_slide(web.url("in.imzML"), mz=web.url("mz.npy")),
        lambda: open_slide(web.url("bare.npy"), mz=web.url("short.npy")),
        lambda: open_slide(web.url("in.unknown")),
        lambda: feature_table(slide, web.url("absent.csv")),
        lambda: Recipe.read(web.url("list.csv")),
        lambda: slide.report(web.url("a.txt")),
    ):
        with pytest.raises((OSError, ValueError)) as caught:
            fails()
        said += "".join(traceback.format_exception(caught.value))
    assert SECRET not in said


def test_a_large_slide_is_not_fetched_whole_for_want_of_ranges(web, slide, monkeypatch):
    web.ranges = False
    monkeypatch.setattr("massflow.core.remote.url._LARGEST_UNRANGED", 1000)
    with pytest.raises(OSError, match="does not send byte ranges"):
        open_slide(web.url("in.imzML"))
    slide.save("in.h5")
    assert_array_equal(open_slide(web.url("in.h5")).intensity, slide.intensity)


def test_a_file_that_was_replaced_on_the_server_is_not_read(web, slide):
    remote = open_slide(web.url("in.imzML"))
    Slide(slide.intensity[::-1], slide.mz, slide.coordinates).save("in.imzML", overwrite=True)
    with pytest.raises(ValueError, match="changed since it was opened"):
        remote[0]


def test_a_certificate_must_be_trusted_and_a_token_be_right(web, cli):
    call = [sys.executable, "-m", "massflow", "info", web.url("in.imzML")]
    trusting = os.environ | {"SSL_CERT_FILE": "authority.pem"}
    assert b"49 pixels" in subprocess.run(call, env=trusting, capture_output=True).stdout
    with pytest.raises(OSError, match="not trusted"):
        open_slide(web.url("in.imzML"), storage_options={"ssl": ssl.create_default_context()})
    assert "Permission to read" in cli("info", web.url("in.imzML") + "x", status=1).stderr
