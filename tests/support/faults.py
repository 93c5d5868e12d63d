"""Two replicas under traffic, and the faults that befall them. Each fault ends in recovery."""

import itertools
import random
import resource
import signal
import time
from collections import Counter
from contextlib import ExitStack, contextmanager

from tests.support import interruptions
from tests.support.ledger import GIVE_UP_SECONDS, Ledger
from tests.support.relay import Relay
from tests.support.servers import Server, wait_until

INTERRUPTED = ("import", "removal", "purge", "restore")
ON_BOTH = ("jump_clock", "kill_during_migration", *(f"kill_during_{it}" for it in INTERRUPTED))
ON_SQLITE = ("kill", "freeze", "fill_disk", *ON_BOTH)
ON_POSTGRESQL = (
    "kill", "freeze", "freeze_under_lock", "crash_database", "cut_before_commit",
    "cut_after_commit", "read_only", *ON_BOTH,
)  # fmt: skip


class Faults:
    def __init__(self, servers, relays, postgres, seed):
        self.servers, self._relays, self._postgres = servers, relays, postgres
        self.ledger = Ledger(servers, seed)
        self.done = Counter()
        self.stalls = []  # seconds for which a frozen replica's lock held up the other
        self._rng = random.Random(seed)
        self._wrong = []

    def run(self, kinds, faults, rewards):
        """The rewards are spread between the faults. Returns the differences from the ledger."""
        with self.ledger.traffic():
            for number, kind in enumerate(itertools.islice(itertools.cycle(kinds), faults), 1):
                due = rewards * number // faults - self.ledger.tally["rewards"]
                self.ledger.wait_for("rewards", max(due, 50))
                getattr(self, kind)(self._rng.randrange(2))
                self.done[kind] += 1
            self.ledger.wait_for("rewards", 50)
        return self._wrong + self.ledger.differences() + self.ledger.learnt_differences()

    def kill(self, victim):
        self.servers[victim].restart()

    def kill_during_import(self, victim):
        self._wrong += interruptions.during_import(self.servers[victim], self._rng)

    def kill_during_removal(self, victim):
        self._wrong += interruptions.during_removal(self.servers[victim], self._rng)

    def kill_during_purge(self, victim):
        self._wrong += interruptions.during_purge(self.servers[victim], self._rng)

    def kill_during_restore(self, victim):
        self._wrong += interruptions.during_restore(self.servers[victim], self._rng)

    def kill_during_migration(self, _):
        self._wrong += interruptions.during_migration(self._postgres, self._rng)

    def jump_clock(self, victim):
        """Ten years ahead and back. A deletion has housekeeping make a round meanwhile."""
        server = self.servers[victim]
        server.signal(signal.SIGUSR1)
        server.http.delete(interruptions.created(server).path)
        self.ledger.wait_for("requests", 20)
        server.signal(signal.SIGUSR2)

    def read_only(self, _):
        with self._postgres.read_only(self.servers[0].database):
            self.ledger.wait_for("refusals", 3)
            wait_until(lambda: not any(server.is_ready() for server in self.servers))
        for server in self.servers:
            server.wait()

    def freeze(self, victim):
        """For longer than clients wait, so that it wakes to requests already sent elsewhere."""
        self.servers[victim].signal(signal.SIGSTOP)
        time.sleep(3)
        self.servers[victim].signal(signal.SIGCONT)

    def freeze_under_lock(self, victim):
        frozen, other = self.servers[victim], self.servers[1 - victim]
        try:
            sprung = self._relays[victim].under_lock(lambda: frozen.signal(signal.SIGSTOP))
            assert sprung.wait(GIVE_UP_SECONDS)
            started = time.monotonic()
            for name in self.ledger.modes:
                self.ledger.visit(other.http, self._rng, [other], name)
            self.stalls.append(time.monotonic() - started)
        finally:
            frozen.signal(signal.SIGCONT)

    def crash_database(self, _):
        self._postgres.stop()
        try:
            self.ledger.wait_for("refusals", 3)
            wait_until(lambda: not any(server.is_ready() for server in self.servers))
        finally:
            self._postgres.start()
        for server in self.servers:
            server.wait()

    def cut_before_commit(self, victim):
        assert self._relays[victim].cut_commit(delivered=False).wait(GIVE_UP_SECONDS)

    def cut_after_commit(self, victim):
        assert self._relays[victim].cut_commit(delivered=True).wait(GIVE_UP_SECONDS)

    def fill_disk(self, _):
        """No file may be written past some offset, which tears the write that crosses it."""
        kind, room = resource.RLIMIT_FSIZE, self._rng.randrange(2**16, 2**19)
        usual = resource.getrlimit(kind)
        try:
            for server in self.servers:
                resource.prlimit(server.process.pid, kind, (room, usual[1]))
            self.ledger.wait_for("refusals", 10)
            wait_until(lambda: not any(server.is_ready() for server in self.servers))
        finally:
            for server in self.servers:
                resource.prlimit(server.process.pid, kind, usual)
        for server in self.servers:
            server.wait()


@contextmanager
def two_replicas(database, postgres=None, seed=0):
    """They start together, on a database that may be empty. `postgres` is the one to crash."""
    with ExitStack() as stack:
        is_sqlite = database.startswith("sqlite")
        relays = [] if is_sqlite else [stack.enter_context(Relay(database)) for _ in range(2)]
        addresses = [relay.url for relay in relays] or [database] * 2
        servers = [stack.push(Server(address).launch()) for address in addresses]
        yield Faults([server.wait() for server in servers], relays, postgres, seed)
