"""Servers on loopback that list folders or refuse to, and names that URLs make awkward."""

import http.server
import shutil
import threading
from pathlib import Path
from urllib.parse import unquote, urlsplit

import fsspec
import numpy as np
import pytest
import zarr
from numpy.testing import assert_array_equal

from massflow import Slide, open_slide

pytest.importorskip("s3fs")
VALUES, MZ = np.arange(1200.0).reshape(6, 200) % 17 + 1, np.linspace(100, 200, 200)


class Keys(http.server.BaseHTTPRequestHandler):
    """Serves the folder ``root`` under ``prefix``, to the letter."""

    def log_message(self, *_):
        pass

    def do_GET(self):
        server, key = self.server, unquote(urlsplit(self.requestline.split()[1]).path)
        path = server.root / (key.removeprefix(server.prefix).lstrip("/") or ".")
        if not key.startswith(server.prefix) or "//" in key[len(server.prefix) - 1 :]:
            path = server.root / "absent"
        if path.is_dir() and server.folders == 200:
            return self.answer(200, b"<html>A listing</html>")
        if not path.is_file():
            return self.answer(server.folders if path.is_dir() else server.absent, b"")
        data, wanted = path.read_bytes(), self.headers["Range"]
        if wanted:
            first, last = wanted.removeprefix("bytes=").split("-")
            data = data[int(first) : int(last or len(data)) + 1]
        self.answer(206 if wanted else 200, data, path.stat().st_mtime_ns)

    do_HEAD = do_GET

    def answer(self, status, data, tag=0):
        self.send_response(status)
        self.send_header("Content-Length", str(len(data)))
        self.send_header("ETag", f'"{tag}"')
        self.end_headers()
        if self.command == "GET":
            self.wfile.write(data)


@pytest.fixture(params=["listing", "nginx", "GetObject"])
def site(request, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Keys) as server:
        server.root, server.prefix = tmp_path, "/lab/"
        server.folders = 200 if request.param == "listing" else 403
        server.absent = 403 if request.param == "GetObject" else 404
        address = f"http://127.0.0.1:{server.server_port}"
        monkeypatch.setitem(fsspec.config.conf, "s3", {"anon": True, "endpoint_url": address})
        monkeypatch.setenv("AWS_ENDPOINT_URL", address)
        server.url = "s3://lab" if request.param == "GetObject" else f"{address}/lab"
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield server
        server.shutdown()


def foreign(name, version, values=VALUES):
    group = zarr.open_group(name, mode="w", zarr_format=version)
    group.create_array("intensity", data=values, chunks=(3, 200))
    group.create_array("mz", data=MZ)
    zarr.consolidate_metadata(name)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_store_opens_whether_or_not_it_can_be_listed(site):
    Slide(VALUES, MZ).save("ours.zarr")
    foreign("three.zarr", 3)
    foreign("two", 2)
    for name in ("ours.zarr", "three.zarr", "two"):
        assert_array_equal(open_slide(f"{site.url}/{name}").intensity, VALUES)
    with pytest.raises(PermissionError if site.absent == 403 else FileNotFoundError):
        open_slide(f"{site.url}/absent.zarr")


@pytest.mark.parametrize("site", ["GetObject"], indirect=True)
def test_a_denied_chunk_is_never_read_as_zeros(site):
    foreign("two.zarr", 2)
    Path("two.zarr/intensity/1.0").unlink()
    with pytest.raises((PermissionError, ValueError), match="denied"):
        np.asarray(open_slide(f"{site.url}/two.zarr").intensity)


def test_resume_refuses_a_store_that_was_replaced(site, cli):
    Slide(VALUES, MZ).save("in.zarr")
    job = "convert", f"{site.url}/in.zarr", "out.zarr", "--resume"
    cli(*job)
    cli(*job)
    shutil.rmtree("in.zarr")
    Slide(2 * VALUES, MZ).save("in.zarr")
    assert "exists" in cli(*job, status=1).stderr


@pytest.mark.parametrize("name", ["a.zarr", "a.imzML", "a.npz"])
def test_a_double_slash_is_part_of_a_key_or_a_slip(site, name):
    Slide(VALUES, MZ).save(name)
    for site.prefix in ("/lab/runs//", "/lab/runs/"):
        assert_array_equal(open_slide(f"{site.url}/runs//{name}").intensity, VALUES)


@pytest.mark.parametrize("site", ["GetObject"], indirect=True)
@pytest.mark.parametrize("name", ["a.zarr", "a.imzML", "a.npz"])
def test_a_key_may_hold_a_question_mark(site, name):
    Slide(VALUES, MZ).save(name)
    site.prefix = "/lab/why? [1]/"
    assert_array_equal(open_slide(f"s3://lab/why? [1]/{name}").intensity, VALUES)


@pytest.mark.parametrize("name", ["my slide é.zarr", "my%20slide.zarr"])
def test_a_file_url_opens_with_or_without_escapes(tmp_path, name):
    Slide(VALUES, MZ).save((tmp_path / name).as_uri())
    assert [path.name for path in tmp_path.iterdir()] == [name]
    for url in ((tmp_path / name).as_uri(), f"file://{tmp_path.as_posix()}/{name}"):
        assert_array_equal(open_slide(url).intensity, VALUES)
