"""A site's link to the gateway: a loopback TCP proxy that a test can cut."""

import select
import socket
import socketserver
import threading
from contextlib import suppress


class Link(socketserver.ThreadingTCPServer):
    def __init__(self, target_port):
        super().__init__(("127.0.0.1", 0), None)
        self.port = self.server_address[1]
        self.is_up = True
        self.swallows = False  # what the site sends is lost, and the connection stays open
        self.swallowed = b""
        self.target_port = target_port
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.is_up = False
        self.shutdown()
        self.server_close()

    def finish_request(self, request, client_address):
        if self.is_up:
            with (
                suppress(OSError),
                socket.create_connection(("127.0.0.1", self.target_port)) as gateway,
            ):
                self._relay(request, gateway)

    def _relay(self, site, gateway):
        while self.is_up:
            for source in select.select([site, gateway], [], [], 0.05)[0]:
                if not (data := source.recv(65536)) or not self.is_up:
                    return
                if source is gateway:
                    site.sendall(data)
                elif self.swallows:
                    self.swallowed += data
                else:
                    gateway.sendall(data)
