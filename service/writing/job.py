"""A request's work, as it waits in a deployment's queue."""

from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from service.problems import Problem

if TYPE_CHECKING:
    from service.writing.batch import Batch

Result = TypeVar("Result")


@dataclass(slots=True)
class Job(Generic[Result]):
    """If it refuses, it does so before it changes anything."""

    run: Callable[["Batch"], Result]
    weight: int = 1
    decisions: Sequence[int] = ()  # the numbers and digests to read, together with other jobs'
    receipts: Sequence[str] = ()
    alone: bool = False  # shares its commit with no other job
    asking: Sequence[str] = ()  # visitors whose decisions to read, likewise
    rewarded: Sequence[str] = ()
    reconfigures: bool = False  # is alone, and shares its commit with no expiry either
    # Only a job that nothing is lost by dropping has this: never a reward.
    caller_left: Callable[[], Awaitable[bool]] | None = None
    checks_waited: int = 0
    is_abandoned: bool = False


class JobStopped(Exception):  # noqa: N818
    """A job ends half way, so the batch has to be done again without it."""

    def __init__(self, job: Job[object], problem: Problem) -> None:
        self.job, self.problem = job, problem


def nobody_waits() -> Problem:
    return Problem(503, "abandoned", "the caller hung up, so nothing was decided")


def is_alone(job: Job[Any]) -> bool:
    """Whether it has a batch to itself."""
    return job.alone or job.reconfigures
