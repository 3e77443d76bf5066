"""A loopback TCP proxy that can hang or slow down what passes through it."""

import socket
import threading
import time
from contextlib import contextmanager, suppress


class Proxy:
    def __init__(self, target_port):
        self.delay_seconds = 0
        self._target = ("127.0.0.1", target_port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]
        self._sockets = []
        self._hung = set()
        self._is_cut = False

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        for end in (self._listener, *self._sockets):
            _shut(end)
            end.close()

    def hang(self):
        """The open connections pass nothing ever again, not even their closing. New ones work."""
        self._hung.update(self._sockets)

    @contextmanager
    def cut(self):
        """Those made meanwhile hang too."""
        self._is_cut = True
        self.hang()
        try:
            yield
        finally:
            self._is_cut = False

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                self._sockets.append(near)
                if self._is_cut:
                    continue
                far = socket.create_connection(self._target)
                self._sockets.append(far)
                for source, sink in ((near, far), (far, near)):
                    sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    threading.Thread(target=self._pass, args=(source, sink), daemon=True).start()

    def _pass(self, source, sink):
        with suppress(OSError):
            while (data := source.recv(2**20)) and source not in self._hung:
                if self.delay_seconds:
                    time.sleep(self.delay_seconds)
                sink.sendall(data)
        if source not in self._hung:
            _shut(sink)


def _shut(end):
    with suppress(OSError):
        end.shutdown(socket.SHUT_RDWR)
