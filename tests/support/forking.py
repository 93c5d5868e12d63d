"""Servers that are forked from one warm process, which saves seconds at each start."""

import multiprocessing
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["tests.support.preloaded"])
CLOCK_JUMP_DAYS = 3_650


class Forked:
    """The command line in a session of its own, with as much of `Popen` as the tests use.

    With `die_at` as (mark, n), the process kills itself at the nth statement that writes and has
    the mark: some of its text, or a number among its values. A number counts only after SIGURG.
    SIGUSR1 sets its clock ten years ahead, and SIGUSR2 sets it right again.
    """

    def __init__(self, arguments, environment, folder, log, die_at=None):
        self._process = _context.Process(
            target=_run, args=(arguments, environment, folder, log, die_at)
        )
        self._process.start()
        self.pid = self._process.pid
        while self.poll() is None and os.getpgid(self.pid) != self.pid:
            time.sleep(0.001)

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("graphbandit", timeout)
        return self.poll()


def run_forked(arguments, environment, folder, timeout):
    """As `subprocess.run` of the command line, with its output as text."""
    with tempfile.TemporaryDirectory() as logs:
        output, errors = Path(logs, "output"), Path(logs, "errors")
        process = _context.Process(
            target=_run, args=(arguments, environment, folder, output, None, errors)
        )
        process.start()
        process.join(timeout)
        if process.exitcode is None:
            process.kill()
            raise subprocess.TimeoutExpired("graphbandit", timeout)
        texts = output.read_text(), errors.read_text()
        return subprocess.CompletedProcess(arguments, process.exitcode, *texts)


def _run(arguments, environment, folder, log, die_at, errors=None):
    from graphbandit.cli import main

    os.setsid()
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    for stream, path in ((1, log), (2, errors or log)):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND | os.O_CREAT), stream)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    sys.stdin = os.fdopen(0)  # uvicorn's workers open it again by its number
    true_time = time.time_ns
    for number, days in ((signal.SIGUSR1, CLOCK_JUMP_DAYS), (signal.SIGUSR2, 0)):
        signal.signal(number, _clock_setter(true_time, days * 86_400 * 10**9))
    if die_at:
        _die_at(*die_at)
    multiprocessing.set_start_method("spawn", force=True)
    sys.argv = ["graphbandit", *arguments]
    main()


def _clock_setter(true_time, ahead):
    return lambda *_: setattr(time, "time_ns", lambda: true_time() + ahead)


def _die_at(mark, which):
    from sqlalchemy import Engine, event

    left, armed = iter(range(which - 1, -1, -1)), [True] * isinstance(mark, str)
    signal.signal(signal.SIGURG, lambda *_: armed.append(True))

    @event.listens_for(Engine, "before_cursor_execute")
    def count(connection, cursor, statement, values, *_):
        if not armed or statement.lstrip().startswith(("SELECT", "BEGIN")):
            return
        values = values.values() if isinstance(values, dict) else values
        if (mark in (statement if isinstance(mark, str) else values)) and not next(left, 0):
            os.kill(os.getpid(), signal.SIGKILL)
