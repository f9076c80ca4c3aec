"""A store with one object, as S3 and GCS answer. Its settings are in a JSON file.

It runs as a process of its own, because Arrow holds Python's lock during some requests.
"""

import json
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

CONTENT = b"a video"


class Store(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    reads = 0

    def do_HEAD(self):
        self.answer(200, CONTENT, body=False)

    def do_GET(self):
        settings = json.loads(Path(sys.argv[2]).read_text())
        if "/storage/v1/" in self.path and "alt=media" not in self.path:  # GCS's facts
            facts = {"name": "a.mp4", "bucket": "bucket", "size": "7", "etag": settings["etag"]}
            self.answer(200, json.dumps(facts).encode())
            return
        Store.reads += 1
        self.answer(*(503, b"") if Store.reads <= settings["failures"] else (200, CONTENT))

    def answer(self, status, content, body=True):
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        self.end_headers()
        self.wfile.write(content if body else b"")


if __name__ == "__main__":
    ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Store).serve_forever()
