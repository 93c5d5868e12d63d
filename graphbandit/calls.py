"""Each request of the API, described once for both clients. The client gives `deployment`."""

import itertools
import uuid
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Generic, Literal, TypeVar
from urllib.parse import quote

Answer = TypeVar("Answer")
Json = dict[str, Any]
Names = Iterable[str] | None
Context = Mapping[str, Any] | None
Status = Literal["recorded", "duplicate", "cancelled", "ignored"]
FALLBACK = "fallback"  # the id of a decision that the service did not make
FALLBACK_DEADLINE = 0.5


@dataclass(frozen=True)
class Decision:
    decision_id: str
    deployment: str
    user: str | None  # None where the request named none
    arm: str
    reason: Literal["exploit", "explore", "tracked", "forced", "holdout", "control", "fallback"]
    slot: int | None = None  # from 1, in `rank`
    payload: Any = field(default=None, hash=False)  # the arm's

    @property
    def is_fallback(self) -> bool:
        return self.reason == FALLBACK


@dataclass(frozen=True)
class FeedbackResult:
    status: Status | Literal["rejected"]
    code: str | None = None
    detail: str | None = None


@dataclass(frozen=True)
class Call(Generic[Answer]):
    """All attempts send this same request, with the same Idempotency-Key and event ids."""

    method: str
    path: str
    read: Callable[[Any], Answer]
    body: Json | None = None
    query: dict[str, str] = field(default_factory=dict)
    headers: dict[str, str] = field(default_factory=dict)
    repeatable: bool = True  # False where a second attempt could report a false failure
    needed: bool = True  # False where `read(None)` is the answer, and nothing is sent
    deadline: float | None = None  # in seconds, for all attempts together
    fallback: Answer | None = None


def path_of(deployment: str, rest: str = "") -> str:
    return f"/deployments/{quote(deployment, safe='')}{rest}"


def _given(**fields: Any) -> Json:
    return {name: value for name, value in fields.items() if value is not None}


def _listed(names: Names) -> list[str] | None:
    if isinstance(names, str):
        raise TypeError(f"give a list of names, such as [{names!r}], not one string")
    return None if names is None else list(names)


def _decision(fields: Json) -> Decision:
    return Decision(**{name: fields[name] for name in Decision.__match_args__ if name in fields})


def _decisions(answer: Json) -> list[Decision]:
    return [_decision(fields) for fields in answer["decisions"]]


def _status(answer: Json) -> Status:
    status: Status = answer["status"]
    return status


def _once(path: str, read: Callable[[Any], Answer], **body: Any) -> Call[Answer]:
    for name in body.keys() & {"arms", "exclude", "users"}:
        body[name] = _listed(body[name])
    return Call("POST", path, read, _given(**body), headers={"Idempotency-Key": uuid.uuid4().hex})


def _in_time(call: Call[Answer], deadline: float | None, fallback: Answer | None) -> Call[Answer]:
    if deadline is None and fallback is not None:
        deadline = FALLBACK_DEADLINE
    if deadline is not None and not deadline > 0:
        raise ValueError(f"a deadline is a number of seconds above 0, not {deadline!r}")
    return replace(call, deadline=deadline, fallback=fallback)


def _require_user(user: object) -> None:
    if isinstance(user, Mapping):
        raise TypeError("the first argument is a user's name; give attributes as context={...}")


def recommend(
    deployment: str,
    /,
    user: str | None = None,
    *,
    context: Context = None,
    visitor: str | None = None,
    arms: Names = None,
    exclude: Names = None,
    fallback: str | None = None,
    deadline: float | None = None,
) -> Call[Decision]:
    """Which arm to show this visitor: one of `arms` if given, and none of `exclude`.

    With a `fallback`, that arm is the answer if there is no decision within `deadline` seconds.
    """
    _require_user(user)
    fields = {"user": user, "context": context, "visitor": visitor, "arms": arms}
    call = _once("/recommend", _decision, deployment=deployment, exclude=exclude, **fields)
    instead = Decision(FALLBACK, deployment, user, fallback, "fallback") if fallback else None
    return _in_time(call, deadline, instead)


def recommend_batch(
    deployment: str,
    /,
    users: Names = None,
    *,
    requests: Iterable[Mapping[str, Any]] | None = None,
    arms: Names = None,
    exclude: Names = None,
) -> Call[list[Decision]]:
    """A decision for each user, in order, or for each of `requests`: `{user, context, visitor}`."""
    listed = None if requests is None else list(requests)
    filters = {"users": users, "requests": listed, "arms": arms, "exclude": exclude}
    return _once("/recommend/batch", _decisions, deployment=deployment, **filters)


def rank(
    deployment: str,
    /,
    user: str | None = None,
    count: int | None = None,
    *,
    context: Context = None,
    visitor: str | None = None,
    arms: Names = None,
    exclude: Names = None,
    fallback: Names = None,
    deadline: float | None = None,
) -> Call[list[Decision]]:
    """Up to `count` distinct arms, in the order to show them. `fallback` is a list of arms."""
    _require_user(user)
    if count is None:
        raise TypeError("give the number of slots, as in rank(count=3)")
    filters = {"context": context, "visitor": visitor, "arms": arms, "exclude": exclude}
    call = _once("/rank", _decisions, deployment=deployment, user=user, count=count, **filters)
    instead = [
        Decision(FALLBACK, deployment, user, arm, "fallback", slot)
        for slot, arm in enumerate(_listed(fallback) or (), 1)
    ]
    return _in_time(call, deadline, None if fallback is None else instead[:count])


def choose_next(
    deployment: str, /, *, users: Names = None, arms: Names = None, exclude: Names = None
) -> Call[Decision]:
    """Whom to contact, among `users` if given, and with which arm."""
    return _once("/next", _decision, deployment=deployment, users=users, arms=arms, exclude=exclude)


def next_batch(
    deployment: str,
    /,
    count: int,
    *,
    users: Names = None,
    capacity: Mapping[str, int] | None = None,
    arms: Names = None,
    exclude: Names = None,
) -> Call[list[Decision]]:
    """As `count` calls of `next`. With `capacity`, only those users, each at most so often."""
    most = None if capacity is None else dict(capacity)
    filters = {"users": users, "capacity": most, "arms": arms, "exclude": exclude}
    return _once("/next/batch", _decisions, deployment=deployment, count=count, **filters)


def feedback(
    deployment: str,
    /,
    decision_id: str | None = None,
    reward: int | None = None,
    *,
    value: float | None = None,
    visitor: str | None = None,
    arm: str | None = None,
    event_id: str | None = None,
) -> Call[Status]:
    """Reports the 0 or 1 of a decision, or of a visitor's latest one (with that `arm`)."""
    if (decision_id is None) == (visitor is None):
        raise TypeError("give either a decision_id or a visitor")
    item = _given(decision_id=decision_id, visitor=visitor, arm=arm, event_id=event_id)
    item |= _given(deployment=None if visitor is None else deployment, value=value)
    return _report(_identified(item | {"reward": reward}))


def cancel(deployment: str, /, decision_id: str) -> Call[Status]:
    """Takes back a decision that was never shown."""
    return _report({"decision_id": decision_id, "cancel": True})


def _report(item: Json) -> Call[Status]:
    if item.get("decision_id") == FALLBACK:
        return Call("POST", "/feedback", lambda _: "ignored", needed=False)
    return Call("POST", "/feedback", _status, item)


def observe(
    deployment: str,
    /,
    user: str | None,
    arm: str,
    reward: int,
    *,
    context: Context = None,
    value: float | None = None,
    event_id: str | None = None,
) -> Call[Status]:
    """Reports a pull that the service did not choose."""
    pull = {"deployment": deployment, "user": user, "arm": arm, "reward": reward}
    pull |= _given(context=context, value=value)
    return Call("POST", "/feedback", _status, _identified({**pull, "event_id": event_id}))


def feedback_batch(
    deployment: str, /, items: Iterable[Mapping[str, Any]]
) -> Call[list[FeedbackResult]]:
    """Each item is a body of POST /feedback. Check the results for rejected ones."""
    given = [_identified(item) for item in items]
    real = [item.get("decision_id") != FALLBACK for item in given]

    def results(answer: Json | None) -> list[FeedbackResult]:
        found = iter(answer["results"] if answer else ())
        rows: list[Any] = [next(found) if is_real else {"status": "ignored"} for is_real in real]
        return [FeedbackResult(*map(row.get, FeedbackResult.__match_args__)) for row in rows]

    body = {"deployment": deployment, "items": list(itertools.compress(given, real))}
    return Call("POST", "/feedback/batch", results, body, needed=any(real) or not given)


def _identified(item: Mapping[str, Any]) -> Json:
    if item.get("decision_id") is None and item.get("event_id") is None:
        return {**item, "event_id": uuid.uuid4().hex}
    return dict(item)


def create(
    deployment: str, /, arms: Iterable[str], users: Names = None, **settings: Any
) -> Call[Json]:
    """Creates the deployment. `settings` are the other fields of POST /deployments."""
    body = _given(name=deployment, arms=_listed(arms), users=_listed(users), **settings)
    return Call("POST", "/deployments", dict, body, repeatable=False)


def deployments(deployment: str, /) -> Call[list[Json]]:
    """All deployments of the service."""
    return Call("GET", "/deployments", lambda answer: list(answer["deployments"]))


def describe(deployment: str, /) -> Call[Json]:
    return Call("GET", path_of(deployment), dict)


def change_settings(deployment: str, /, **settings: Any) -> Call[Json]:
    return Call("PATCH", path_of(deployment), dict, settings)


def delete(deployment: str, /) -> Call[None]:
    return Call("DELETE", path_of(deployment), lambda _: None, repeatable=False)


def stats(deployment: str, /) -> Call[Json]:
    return Call("GET", path_of(deployment, "/stats"), dict)


def explain(deployment: str, /, user: str | None = None, *, context: Context = None) -> Call[Json]:
    """What is known of each arm for this visitor."""
    if context:  # in a query, the text "12" could not be told from the number
        body = _given(user=user, context=context)
        return Call("POST", path_of(deployment, "/explain"), dict, body)
    return Call("GET", path_of(deployment, "/explain"), dict, query=_given(user=user))


def attributes(deployment: str, /) -> Call[Json]:
    """Which attributes matter, and which arm leads for which values."""
    return Call("GET", path_of(deployment, "/attributes"), dict)


def arms(deployment: str, /) -> Call[Json]:
    """Each arm's share of traffic, rate or value now, interval and trend."""
    return Call("GET", path_of(deployment, "/arms"), dict)


def lift(deployment: str, /) -> Call[Json]:
    return Call("GET", path_of(deployment, "/lift"), dict)


def diagnostics(deployment: str, /) -> Call[Json]:
    return Call("GET", path_of(deployment, "/diagnostics"), dict)


def change_arms(
    deployment: str,
    /,
    *,
    add: Names = None,
    retire: Names = None,
    purge: Names = None,
    details: Mapping[str, Mapping[str, Any]] | None = None,
) -> Call[Json]:
    """A retired arm keeps its counts, and can be added again. `purge` forgets it for good."""
    body = _given(add=_listed(add), retire=_listed(retire), purge=_listed(purge))
    body |= _given(details=details)
    return Call("PATCH", path_of(deployment, "/arms"), dict, body, repeatable=purge is None)


def change_users(
    deployment: str,
    /,
    *,
    add: Names = None,
    remove: Names = None,
    edges: Iterable[tuple[str, str, float]] = (),
) -> Call[Json]:
    body = _given(add=_listed(add), remove=_listed(remove), edges=list(edges) or None)
    return Call("PATCH", path_of(deployment, "/users"), dict, body, repeatable=remove is None)


def erase_visitor(deployment: str, /, visitor: str) -> Call[None]:
    """Unlinks a person from all that is stored."""
    segment = quote(str(visitor), safe="").replace(".", "%2E")  # or ".." would be resolved
    return Call("DELETE", path_of(deployment, f"/visitors/{segment}"), lambda _: None)


def graph(deployment: str, /) -> Call[Json]:
    return Call("GET", path_of(deployment, "/graph"), dict)


def replace_graph(deployment: str, /, graph: Mapping[str, Any]) -> Call[Json]:
    return Call("PUT", path_of(deployment, "/graph"), dict, dict(graph))


def import_counts(
    deployment: str,
    /,
    counts: Iterable[tuple[str | None, str, int, int]] = (),
    *,
    counts_by_context: Iterable[tuple[str | None, str, int, int, Context]] = (),
    values: Iterable[tuple[str | None, str, int, float]] = (),
    import_id: str | None = None,
    add_missing: bool = False,
) -> Call[Json]:
    """Adds rows of (user, arm, pulls, successes): all or none, and once.

    A row of `counts_by_context` ends with a context too. A row of `values` is a user, an arm,
    some of their successes, and the sum of those successes' values.
    """
    body = _given(counts=list(counts), import_id=import_id, add_missing=add_missing)
    body |= _given(counts_by_context=list(counts_by_context) or None, values=list(values) or None)
    return Call("POST", path_of(deployment, "/import"), dict, body)


def replay(
    deployment: str,
    /,
    rows: Iterable[tuple[str | None, str, int]],
    *,
    contexts: Iterable[Context] | None = None,
) -> Call[list[int]]:
    """Offers logged (user, arm, reward) rows, and returns the places of those that matched."""
    body = {
        "rows": list(rows),
        "contexts": None if contexts is None else list(contexts),
    }
    return _once(path_of(deployment, "/replay"), lambda answer: list(answer["matched"]), **body)
