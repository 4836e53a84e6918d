"""A relay in front of a test's own broker, which loses answers: the broker has acted, but the client cannot know."""

import contextlib
import socket
import threading
from collections import Counter

PRODUCE, END_TRANSACTION = 0, 26


class Relay:
    """Of the `PRODUCE` and `END_TRANSACTION` requests, every `nth` of each kind has its connection cut instead."""

    def __init__(self, port, broker_port):
        self.nth = None
        self.lost = Counter()
        self._seen = Counter()
        self._broker = ("127.0.0.1", broker_port)
        self._listener = socket.create_server(("127.0.0.1", port))

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, client):
        with contextlib.suppress(OSError), client, socket.create_connection(self._broker) as broker:
            while request := frame(client):
                broker.sendall(request)
                answer, kind = frame(broker), int.from_bytes(request[4:6])
                self._seen[kind] += 1
                if self.nth and kind in (PRODUCE, END_TRANSACTION) and self._seen[kind] % self.nth == 0:
                    self.lost[kind] += 1
                    return
                if not answer:
                    return
                client.sendall(answer)


def frame(connection):
    length = connection.recv(4, socket.MSG_WAITALL)
    return length and length + connection.recv(int.from_bytes(length), socket.MSG_WAITALL)
