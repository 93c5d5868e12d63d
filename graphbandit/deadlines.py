"""Answering in time: a decision that comes too late gives way to the caller's fallback."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from typing import Any

from graphbandit.calls import Answer, Call, Decision, cancel
from graphbandit.errors import GraphBanditError, UnreachableError

logger = logging.getLogger("graphbandit")
Send = Callable[[Call[Any]], Any]


def in_time(call: Call[Answer], send: Send) -> Answer:
    """In a thread, since a socket's time-outs cover neither a name's lookup nor their sum."""
    answer: Future[Answer] = Future()

    def work() -> None:
        try:
            found = send(call)
        except Exception as error:
            if answer.set_running_or_notify_cancel():
                answer.set_exception(error)
            return
        if answer.set_running_or_notify_cancel():
            answer.set_result(found)
            return
        with suppress(GraphBanditError, RuntimeError):  # the second if the client was closed
            for undo in _cancellations(call, found):
                send(undo)

    Thread(target=work, daemon=True).start()
    with suppress(TimeoutError):
        answer.exception(call.deadline)
    if answer.cancel():
        return _instead(call, _too_late(call))
    try:
        return answer.result()
    except GraphBanditError as error:
        return _instead(call, error)


async def in_time_async(
    call: Call[Answer], send: Callable[[Call[Any]], Awaitable[Any]], background: set[Any]
) -> Answer:
    """`background` holds the tasks that go on after the deadline."""

    async def cancel_when_it_comes() -> None:
        with suppress(GraphBanditError):
            for undo in _cancellations(call, await sending):
                await send(undo)

    sending = asyncio.ensure_future(send(call))
    try:
        await asyncio.wait([sending], timeout=call.deadline)
    finally:
        if not sending.done():
            background.add(task := asyncio.create_task(cancel_when_it_comes()))
            task.add_done_callback(background.discard)
    if not sending.done():
        return _instead(call, _too_late(call))
    try:
        answer: Answer = sending.result()
    except GraphBanditError as error:
        return _instead(call, error)
    return answer


def _too_late(call: Call[Any]) -> UnreachableError:
    return UnreachableError(f"no answer within the deadline of {call.deadline:g} seconds")


def _instead(call: Call[Answer], error: GraphBanditError) -> Answer:
    if call.fallback is None:
        raise error
    logger.warning("using the fallback: %s", error)
    return call.fallback


def _cancellations(call: Call[Any], late: Decision | list[Decision]) -> list[Call[Any]]:
    """A visitor's decision is left alone, since it may be a sticky one that was shown before."""
    if "visitor" in (call.body or {}):
        return []
    made = late if isinstance(late, list) else [late]
    return [cancel(each.deployment, each.decision_id) for each in made]
