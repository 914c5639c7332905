"""A mirror of public files on loopback, which can be told to misbehave."""

import contextlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from solarcompute.sources.sets import downloading


class Mirror(ThreadingHTTPServer):
    """`files` and `faults` are by HOST/PATH. Each request uses up one fault: an HTTP status, "cut" or "altered"."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.files, self.faults, self.asked = {}, {}, []
        self.url = f"http://127.0.0.1:{self.server_port}"

    def stop(self):
        self.shutdown()
        self.server_close()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        address = self.path.removeprefix("/")
        self.server.asked.append(address)
        faults, body = self.server.faults.get(address), self.server.files.get(address)
        fault = faults.pop(0) if faults else None
        if body is None or isinstance(fault, int):
            self.send_error(fault or 404)
            return
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write({"cut": body[: len(body) // 2], "altered": body[::-1]}.get(fault, body))

    def log_message(self, *_):
        pass


@contextlib.contextmanager
def serving(monkeypatch, cache):
    """Point every download at a new mirror and at this cache, with no pause between tries."""
    mirror = Mirror()
    threading.Thread(target=mirror.serve_forever, args=(0.01,), daemon=True).start()
    monkeypatch.setenv(downloading.MIRROR, mirror.url)
    monkeypatch.setenv(downloading.CACHE, str(cache))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(downloading, "_PAUSES_S", (0, 0))
    try:
        yield mirror
    finally:
        mirror.stop()
