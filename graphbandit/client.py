"""The two clients. A retry cannot count anything twice: see `Call`."""

import asyncio
import itertools
import time
from collections.abc import Callable, Coroutine
from functools import wraps
from typing import Any, Concatenate, Generic, ParamSpec, Self, TypeVar

import httpx

from graphbandit import calls
from graphbandit.calls import Answer, Call
from graphbandit.deadlines import in_time, in_time_async
from graphbandit.transport import (
    DEFAULT_URL,
    Outcome,
    answer_of,
    http_options,
    pause_after,
    request_of,
)

Arguments = ParamSpec("Arguments")
Http = TypeVar("Http", httpx.Client, httpx.AsyncClient)


def _blocking(
    describe: Callable[Concatenate[str, Arguments], Call[Answer]],
) -> Callable[Concatenate["Client", Arguments], Answer]:
    @wraps(describe)
    def method(self: "Client", /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Answer:
        call = describe(self.deployment, *args, **kwargs)
        return self._send(call) if call.deadline is None else in_time(call, self._send)

    return method


def _awaitable(
    describe: Callable[Concatenate[str, Arguments], Call[Answer]],
) -> Callable[Concatenate["AsyncClient", Arguments], Coroutine[Any, Any, Answer]]:
    @wraps(describe)
    async def method(
        self: "AsyncClient", /, *args: Arguments.args, **kwargs: Arguments.kwargs
    ) -> Answer:
        call = describe(self.deployment, *args, **kwargs)
        if call.deadline is None:
            return await self._send(call)
        return await in_time_async(call, self._send, self._background)

    return method


class _Connection(Generic[Http]):
    _connect: type[Http]

    def __init__(
        self,
        url: str = DEFAULT_URL,
        *,
        deployment: str = "default",
        key: str | None = None,
        timeout: float | None = 30,
        retries: int = 4,
    ) -> None:
        self.deployment = deployment
        self._retries = retries
        self._background: set[asyncio.Task[None]] = set()
        self._http: Http = self._connect(**http_options(url, key, timeout))


class Client(_Connection[httpx.Client]):
    """Speaks to one deployment. Threads may share it. `timeout` is in seconds, for each attempt."""

    _connect = httpx.Client

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(self, call: Call[Answer]) -> Answer:
        if not call.needed:
            return call.read(None)
        request, start = request_of(call, self._http), time.monotonic()
        for attempt in itertools.count():
            try:
                outcome: Outcome = self._http.send(request)
            except httpx.RequestError as error:
                outcome = error
            if (pause := pause_after(call, outcome, attempt, self._retries, start)) is None:
                break
            time.sleep(pause)
        return answer_of(call, outcome)

    recommend = _blocking(calls.recommend)
    recommend_batch = _blocking(calls.recommend_batch)
    rank = _blocking(calls.rank)
    next = _blocking(calls.choose_next)
    next_batch = _blocking(calls.next_batch)
    feedback = _blocking(calls.feedback)
    cancel = _blocking(calls.cancel)
    observe = _blocking(calls.observe)
    feedback_batch = _blocking(calls.feedback_batch)
    create = _blocking(calls.create)
    deployments = _blocking(calls.deployments)
    describe = _blocking(calls.describe)
    change_settings = _blocking(calls.change_settings)
    delete = _blocking(calls.delete)
    stats = _blocking(calls.stats)
    explain = _blocking(calls.explain)
    attributes = _blocking(calls.attributes)
    arms = _blocking(calls.arms)
    lift = _blocking(calls.lift)
    diagnostics = _blocking(calls.diagnostics)
    change_arms = _blocking(calls.change_arms)
    change_users = _blocking(calls.change_users)
    erase_visitor = _blocking(calls.erase_visitor)
    graph = _blocking(calls.graph)
    replace_graph = _blocking(calls.replace_graph)
    import_counts = _blocking(calls.import_counts)
    replay = _blocking(calls.replay)


class AsyncClient(_Connection[httpx.AsyncClient]):
    """`Client`, for asyncio."""

    _connect = httpx.AsyncClient

    async def aclose(self) -> None:
        for task in self._background:
            task.cancel()
        await self._http.aclose()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()

    async def _send(self, call: Call[Answer]) -> Answer:
        if not call.needed:
            return call.read(None)
        request, start = request_of(call, self._http), time.monotonic()
        for attempt in itertools.count():
            try:
                outcome: Outcome = await self._http.send(request)
            except httpx.RequestError as error:
                outcome = error
            if (pause := pause_after(call, outcome, attempt, self._retries, start)) is None:
                break
            await asyncio.sleep(pause)
        return answer_of(call, outcome)

    recommend = _awaitable(calls.recommend)
    recommend_batch = _awaitable(calls.recommend_batch)
    rank = _awaitable(calls.rank)
    next = _awaitable(calls.choose_next)
    next_batch = _awaitable(calls.next_batch)
    feedback = _awaitable(calls.feedback)
    cancel = _awaitable(calls.cancel)
    observe = _awaitable(calls.observe)
    feedback_batch = _awaitable(calls.feedback_batch)
    create = _awaitable(calls.create)
    deployments = _awaitable(calls.deployments)
    describe = _awaitable(calls.describe)
    change_settings = _awaitable(calls.change_settings)
    delete = _awaitable(calls.delete)
    stats = _awaitable(calls.stats)
    explain = _awaitable(calls.explain)
    attributes = _awaitable(calls.attributes)
    arms = _awaitable(calls.arms)
    lift = _awaitable(calls.lift)
    diagnostics = _awaitable(calls.diagnostics)
    change_arms = _awaitable(calls.change_arms)
    change_users = _awaitable(calls.change_users)
    erase_visitor = _awaitable(calls.erase_visitor)
    graph = _awaitable(calls.graph)
    replace_graph = _awaitable(calls.replace_graph)
    import_counts = _awaitable(calls.import_counts)
    replay = _awaitable(calls.replay)
