"""A web server on loopback that can misbehave. Each outside service's stand-in builds on it."""

import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

BLOCK_PAGE = b"<html><body><h1>Your request was blocked.</h1></body></html>"


class Answer(NamedTuple):
    status: int
    body: bytes | str = BLOCK_PAGE
    headers: dict | None = None


class StandIn:
    """Serves `files`, by path exactly as requested. A subclass overrides `content`."""

    def __init__(self):
        self.files = {}
        self.requests = []
        self.agents = set()
        self.token = None
        self._faults = []
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.stand_in = self
        self.url = f"http://127.0.0.1:{self._server.server_port}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    def content(self, path):
        """The body for a path, a whole Answer, or None for 404."""
        return self.files.get(path)

    def fail(self, pattern, *faults):
        """Answer the next requests that contain `pattern` with a status, an Answer, or a fault:
        "html" (a page with status 200), "cut" (fewer bytes than declared), "short" (the same,
        with no length declared) or "stall"."""
        self._faults += [(pattern, fault) for fault in faults]

    def recover(self):
        self._faults.clear()

    def next_fault(self, path):
        for place, (pattern, _) in enumerate(self._faults):
            if pattern in path:
                return self._faults.pop(place)[1]
        return None

    def answer(self, path, fault):
        if isinstance(fault, Answer):
            return fault
        if isinstance(fault, int) or fault == "html":
            return Answer(200 if fault == "html" else fault)
        content = self.content(path)
        if isinstance(content, Answer):
            return content
        return Answer(404) if content is None else Answer(200, content)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        stand_in = self.server.stand_in
        stand_in.requests.append(self.path)
        stand_in.agents.add(self.headers["User-Agent"])
        fault = stand_in.next_fault(self.path)
        if stand_in.token and self.headers["Authorization"] != f"Bearer {stand_in.token}":
            fault = 401
        if fault == "stall":
            time.sleep(0.5)
            return
        status, body, headers = stand_in.answer(self.path, fault)
        body = body.encode() if isinstance(body, str) else body
        self.send_response(status)
        for name, value in (headers or {}).items():
            self.send_header(name, value)
        if fault != "short":
            self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body[: -min(25, len(body) // 2)] if fault in ("cut", "short") else body)

    def log_message(self, *_):
        pass
