"""Serve a directory on a free loopback port, and write its URL to a file."""

import functools
import http.server
import pathlib
import signal
import sys

directory, url_file = sys.argv[1:]
signal.alarm(600)  # an abandoned example does not serve for ever
handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=directory)
server = http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler)
pathlib.Path(url_file).write_text(f"http://127.0.0.1:{server.server_port}\n")
server.serve_forever()
