"""A TCP relay on loopback, between a replica and PostgreSQL, which fails when told to."""

import select
import socket
import threading
import time
from contextlib import suppress

from sqlalchemy import make_url

CHANGE = b"UPDATE deployments"  # the last statement of a batch that writes
LOCK = b"FOR UPDATE) AS head"
COMMIT = b"COMMIT\0"


class Relay:
    def __init__(self, database, delay=0):
        """`delay` is in seconds, on the way to the database."""
        self._delay = delay
        url = make_url(database)
        self._target = (url.host, url.port)
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.url = url.set(port=self._listener.getsockname()[1]).render_as_string(False)
        self.flowing = threading.Event()  # cleared, the database seems frozen
        self.flowing.set()
        self.is_away = False
        self._traps = {}
        threading.Thread(target=self._accept, daemon=True).start()

    def cut_commit(self, *, delivered):
        """Hangs up on the next commit of a change. The event is set once that has happened."""
        return self._set("delivered" if delivered else "undelivered", lambda: None)

    def under_lock(self, action):
        """Calls `action` when the replica next holds a deployment's lock for a batch."""
        return self._set("locked", action)

    def _set(self, moment, action):
        sprung = threading.Event()
        self._traps[moment] = (action, sprung)
        return sprung

    def _spring(self, moment):
        if trap := self._traps.pop(moment, None):
            trap[0]()
            trap[1].set()
        return bool(trap)

    def _accept(self):
        with suppress(OSError):
            while True:
                replica, _ = self._listener.accept()
                threading.Thread(target=self._connect, args=(replica,), daemon=True).start()

    def _connect(self, replica):
        with suppress(OSError), replica, socket.create_connection(self._target) as database:
            for end in (replica, database):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._carry(replica, database)

    def _carry(self, replica, database):
        has_changes = is_committing = is_locking = False
        while True:
            for source in select.select([replica, database], [], [])[0]:
                self.flowing.wait()
                if self.is_away or not (data := source.recv(2**20)):
                    return
                if source is database:
                    if is_committing and self._spring("delivered"):
                        return
                    if is_locking:
                        self._spring("locked")
                    replica.sendall(data)
                    continue
                is_locking, has_changes = LOCK in data, has_changes or CHANGE in data
                if is_committing := has_changes and COMMIT in data:
                    has_changes = False
                    if self._spring("undelivered"):
                        return
                if self._delay:
                    time.sleep(self._delay)
                database.sendall(data)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.flowing.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
