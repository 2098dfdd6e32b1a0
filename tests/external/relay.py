"""A relay in front of a server on loopback, which makes one request or its answer go astray."""

import contextlib
import re
import socket
import threading


class Relay:
    def __init__(self, port):
        self.port, self.listener, self.pending = port, socket.create_server(("127.0.0.1", 0)), None
        self.url = f"nats://127.0.0.1:{self.listener.getsockname()[1]}"
        threading.Thread(target=self.accept, daemon=True).start()

    def spoil(self, pattern, replacement):
        """Rewrites the next match in what clients send. The event tells when that has happened."""
        self.pending = (re.compile(pattern), replacement, threading.Event())
        return self.pending[2]

    def accept(self):
        with contextlib.suppress(OSError):
            while True:
                client, server = self.listener.accept()[0], socket.create_connection(("127.0.0.1", self.port))
                for ends in ((client, server, True), (server, client, False)):
                    threading.Thread(target=self.copy, args=ends, daemon=True).start()

    def copy(self, source, target, is_request):
        with contextlib.suppress(OSError), target:
            while data := source.recv(1 << 20):
                if is_request and self.pending and self.pending[0].search(data):
                    (pattern, replacement, done), self.pending = self.pending, None
                    data = pattern.sub(replacement, data, count=1)
                    done.set()
                target.sendall(data)

    def close(self):
        self.listener.close()
