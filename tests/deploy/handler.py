"""A webhook handler that keeps the gateway waiting for its answer until a test releases it."""

import json
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Request(BaseHTTPRequestHandler):
    def do_POST(self):
        event = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.received.append(event["id"])
        self.server.released.wait()
        with suppress(ConnectionError):
            self.send_response(204)
            self.end_headers()


@contextmanager
def slow_handler():
    with ThreadingHTTPServer(("127.0.0.1", 0), Request) as server:
        server.received, server.released = [], threading.Event()
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server
        finally:
            server.released.set()
            server.shutdown()
