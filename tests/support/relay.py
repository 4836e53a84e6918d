"""A relay before a test's own broker, which loses or changes answers, delays a request, or cuts its clients off."""

import contextlib
import socket
import threading
from collections import Counter

PRODUCE, END_TRANSACTION = 0, 26
# In the answer to `PRODUCE`, a topic's name is followed by a count, a partition's number and this.
ERROR_CODE = slice(5, 7)


class Relay:
    """Of the `PRODUCE` and `END_TRANSACTION` requests, every `nth` of each kind has its connection cut instead."""

    def __init__(self, port, broker_port):
        self.address = f"127.0.0.1:{port}"
        self.nth = None
        self.held = None
        self._to_hold = None
        self._to_refuse, self.refused = None, 0
        self.lost = Counter()
        self._seen = Counter()
        self._passable = threading.Event()
        self._passable.set()
        self._broker = ("127.0.0.1", broker_port)
        self._listener = socket.create_server(("127.0.0.1", port))

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def hold(self, topic):
        """Keeps back the next `PRODUCE` request for this topic, and leaves its client waiting."""
        self.held, self._to_hold = None, topic

    def release(self):
        """Delivers that request, which must be for one partition. Returns the broker's error code."""
        with socket.create_connection(self._broker) as broker:
            broker.sendall(self.held[1])
            after_the_topic = frame(broker).partition(self.held[0])[2]
        return int.from_bytes(after_the_topic[ERROR_CODE], signed=True)

    def refuse_outside_transactions(self, topic, error):
        """Puts this error into the answer to each such `PRODUCE` request, which must be for one partition."""
        self._to_refuse = (topic, error)

    def _with_refusal(self, request, answer):
        topic, error = self._to_refuse
        # After the header's client id and its tags comes the transactional id, where 0 is null.
        if topic not in request or request[15 + int.from_bytes(request[12:14])] != 0:
            return answer
        self.refused += 1
        start = answer.index(topic) + len(topic)
        return answer[: start + ERROR_CODE.start] + error.to_bytes(2) + answer[start + ERROR_CODE.stop :]

    def cut(self):
        """Nothing gets through and no connection is closed, as when the network drops packets."""
        self._passable.clear()

    def mend(self):
        """Delivers what was under way, also where its sender has given up since."""
        self._passable.set()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=self._listener.accept()[:1], daemon=True).start()

    def _serve(self, client):
        with contextlib.suppress(OSError), client, socket.create_connection(self._broker) as broker:
            while request := frame(client):
                kind, topic = int.from_bytes(request[4:6]), self._to_hold
                if kind == PRODUCE and topic and topic in request:
                    self.held, self._to_hold = (topic, request), None
                    continue
                self._passable.wait()
                broker.sendall(request)
                answer = frame(broker)
                self._passable.wait()
                self._seen[kind] += 1
                if self.nth and kind in (PRODUCE, END_TRANSACTION) and self._seen[kind] % self.nth == 0:
                    self.lost[kind] += 1
                    return
                if not answer:
                    return
                client.sendall(self._with_refusal(request, answer) if kind == PRODUCE and self._to_refuse else answer)


def frame(connection):
    length = connection.recv(4, socket.MSG_WAITALL)
    return length and length + connection.recv(int.from_bytes(length), socket.MSG_WAITALL)
