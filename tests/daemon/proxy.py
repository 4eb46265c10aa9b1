"""A TCP proxy on loopback, whose link can be cut."""

import contextlib
import socket
import threading


class Proxy:
    """A cut link swallows bytes and closes nothing, as a pulled cable does."""

    def __init__(self):
        self.target_port = None
        self._up = threading.Event()
        self._up.set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = [self._listener]
        self.port = self._listener.getsockname()[1]
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        self._up.clear()

    def mend(self):
        """The connections that lost bytes are reset."""
        for connection in self._sockets[1:]:
            _hang_up(connection)
        self._up.set()

    def close(self):
        for connection in self._sockets:
            _hang_up(connection)
            connection.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                far = socket.socket()
                self._sockets += [near, far]
                if self.target_port is None or far.connect_ex(("127.0.0.1", self.target_port)):
                    _hang_up(near)
                    continue
                for ends in (near, far), (far, near):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    def _pump(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                if self._up.is_set():
                    sink.sendall(data)
        if self._up.is_set():
            _hang_up(sink)


def _hang_up(connection):
    with contextlib.suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
