"""What may be wrong with a deployment, in data and in words."""

from typing import cast

from typing_extensions import TypedDict

from gbcore.attributes import ContextSummary
from gbcore.insight.attribute_effects import summarise
from gbcore.insight.contradictions import contradictions
from gbcore.insight.excerpt import Excerpt
from gbcore.insight.lock_in import lock_ins
from service.reports import attributes, incidents
from service.reports.explaining import Change, described
from service.reports.feedback_checks import Finding, check_feedback
from service.reports.incidents import Incident
from service.reports.rate_range import rate_range
from service.reports.views import timestamp
from service.store import tables
from service.store.catalogue import Head
from service.store.engines.database import Database
from service.wording import counted
from service.writing.batch import Batch
from service.writing.registry import Registry

MOST_LISTED = 50
FEW_WITHHELD, DAY = 20, 86_400_000
COLLAPSE = 0.4  # of its former rate; an arm that merely ages falls in smaller steps
ENOUGH_PULLS, COLD_PULLS_AN_ARM = 1_000, 2
WIDENING = (
    "Replace the graph (`PUT /deployments/{name}/graph`) with wider distances, or with one that "
    "`graphbandit graph --from history` learns from the exported counts. Widening one pair is not "
    "enough while a shorter path joins them through other users."
)
GRAPH_CURES = {
    "imed": f"`imed` ignores the graph, so this matters only to another strategy. {WIDENING}",
    "imed-pooled": f"`imed-pooled` borrows less then, so this is not urgent. {WIDENING}",
}
GRAPH_CURE = f'{WIDENING} Or set `strategy` to `"imed-pooled"`, which survives a wrong graph.'
POOLED_LOCK_IN_CURE = (
    "`imed-pooled` retries such an arm now and then, but ever more rarely. To "
    "hasten that, raise `holdout`, or widen these users' distances."
)
LOCK_IN_CURE = (
    'Set `strategy` to `"imed-pooled"`, or to `"imed"`, which ignores the graph. Both keep the '
    "counts. A `holdout` also gives every arm some pulls."
)


class Contradiction(TypedDict):
    users: tuple[str, str]
    distance: float
    arm: str
    means: tuple[float, float]
    pulls: tuple[int, int]
    at_least: float
    suggested: float


class LockIn(TypedDict):
    user: str
    leader: str
    leader_mean: float
    leader_pulls: int
    arm: str
    pulls: int
    successes: int
    could_reach: float


class ArmChange(Change):
    arm: str


class Diagnostics(TypedDict):
    summary: str
    findings: list[Finding]
    contradicted: list[Contradiction]
    contradicted_total: int
    locked_in: list[LockIn]
    locked_in_total: int
    changed: list[ArmChange]
    changed_total: int
    incidents: list[Incident]
    users_checked: int
    user_count: int


async def read_diagnostics(registry: Registry, name: str) -> Diagnostics:
    def copied(batch: Batch) -> tuple[Head, Excerpt, ContextSummary]:
        return batch.head, Excerpt.of(batch.learner), summarise(batch.learner)

    return await registry.chore(_diagnose, registry.database, *await registry.read(name, copied))


def _diagnose(
    database: Database, head: Head, excerpt: Excerpt, learnt: ContextSummary
) -> Diagnostics:
    contradicted, contradicted_total, graph_finding = _contradicted(database, head, excerpt)
    all_locked_in = lock_ins(excerpt)
    locked_in = [cast(LockIn, each._asdict()) for each in all_locked_in[:MOST_LISTED]]
    changed = [
        ArmChange(arm=arm, **described(change, head.created_at))
        for arm, change in excerpt.rate_changes()
    ]
    with database.snapshot() as connection:
        spells, incident = incidents.examine(connection, head, excerpt)
    feedback = check_feedback(database, head.name)
    if incident and feedback and feedback["code"] == "successes_stopped" and spells[0]["ongoing"]:
        feedback = None  # the incident says it, with its times
    # Bad feedback comes first, as it can cause the others.
    first = (
        feedback,
        incident,
        _address_finding(head),
        _collapse_finding(changed),
        graph_finding,
    )
    findings = [finding for finding in first if finding] + attributes.findings(learnt)
    if cold := _cold_start_finding(head, excerpt):
        findings.append(cold)
    if locked_in:
        findings.append(_lock_in_finding(head, locked_in[0], len(all_locked_in)))
    return {
        "summary": _summary(head, len(findings), excerpt),
        "findings": findings,
        "contradicted": contradicted,
        "contradicted_total": contradicted_total,
        "locked_in": locked_in,
        "locked_in_total": len(all_locked_in),
        "changed": changed[:MOST_LISTED],
        "changed_total": len(changed),
        "incidents": spells,
        "users_checked": len(excerpt.busiest) if excerpt.left_out else head.user_count,
        "user_count": head.user_count,
    }


def _summary(head: Head, findings: int, excerpt: Excerpt) -> str:
    if findings:
        summary = f"{counted(findings, 'thing needs', 'things need')} a look"
    elif head.pulls and not head.successes and head.waiting_from is not None:
        summary = (
            f"No click has come yet for {counted(head.pulls, 'pull')}, and it is too early to judge"
        )
    elif head.pulls:
        summary = f"Nothing looks wrong after {counted(head.pulls, 'pull')}"
    else:
        summary = "There are no rewards to check yet"
    if excerpt.left_out:
        summary += f"; the {len(excerpt.busiest):,} busiest users and their neighbours were checked"
    return f"{summary}."


def _contradicted(
    database: Database, head: Head, excerpt: Excerpt
) -> tuple[list[Contradiction], int, Finding | None]:
    """Two users who came at different times differ by as much as all rates moved meanwhile."""
    found, total = contradictions(excerpt, MOST_LISTED)
    finding = None
    # Late clicks are counted before the misses that were decided with them.
    if found and head.feedback == "clicks" and not contradictions(excerpt.as_reported(), 1)[1]:
        return [], 0, None
    if found and not excerpt.follows_change:
        low, high = rate_range(database, head)
        found, total = contradictions(excerpt, MOST_LISTED, allowance=high - low)
        finding = None if found else _moving_rates_finding(head, low, high)
    listed = [cast(Contradiction, each._asdict()) for each in found]
    return listed, total, _graph_finding(head, listed[0], total) if listed else finding


def _moving_rates_finding(head: Head, low: float, high: float) -> Finding:
    return Finding(
        code="rates_change",
        message=f"The reward rate of all users together has been below {100 * low:.3g}% at some "
        f"times and above {100 * high:.3g}% at others. `{head.strategy}` assumes constant rates, "
        "so it takes that for a difference between users or between arms.",
        cure='Set `strategy` to `"imed-pooled"`, which follows change and keeps the counts.',
    )


def _address_finding(head: Head) -> Finding | None:
    if head.withheld < FEW_WITHHELD or abs(tables.now() - (head.withheld_at or 0)) > DAY:
        return None
    return Finding(
        code="address_limited",
        message=f"{counted(head.withheld, 'decision')} for browsers were served but not learnt "
        f"from, the latest at {timestamp(head.withheld_at)}. They came from a client address that "
        "sends far more traffic than the others, or whose results are far from theirs.",
        cure="The service's log names the address. If it is your proxy or load balancer, put it in "
        "`FORWARDED_ALLOW_IPS`, so that visitors are told apart. If it is an office that you "
        "trust, put it in `GRAPHBANDIT_TRUSTED_ADDRESSES`. Otherwise it is likely a bot.",
    )


def _collapse_finding(changed: list[ArmChange]) -> Finding | None:
    collapsed = [each for each in changed if each["after"] < COLLAPSE * each["before"]]
    if not collapsed:
        return None
    latest = collapsed[0]
    minute = latest["time"][:16].replace("T", " ")
    return Finding(
        code="arm_collapsed",
        message=f"The rate of {latest['arm']!r} fell from {100 * latest['before']:.3g}% to "
        f"{100 * latest['after']:.2g}%, which was noticed at {minute} UTC.",
        cure="Check that its link and its reporting of rewards still work. If you repair it, it "
        "will win its traffic back. If the earlier rate came from an imported history, that "
        "history may just be out of date.",
    )


def _graph_finding(head: Head, worst: Contradiction, total: int) -> Finding:
    (one, other), means = worst["users"], worst["means"]
    return Finding(
        code="contradicted_distances",
        message=f"The data contradict {counted(total, 'distance')}. {one!r} and "
        f"{other!r} are said to be {worst['distance']:.3g} apart, but {worst['arm']!r} earns "
        f"{100 * means[0]:.3g}% from one and {100 * means[1]:.3g}% from the other; "
        f"{worst['suggested']:g} would fit.",
        cure=GRAPH_CURES.get(head.strategy, GRAPH_CURE).replace("{name}", head.name),
    )


def _cold_start_finding(head: Head, excerpt: Excerpt) -> Finding | None:
    seen = len(excerpt.busiest) + excerpt.left_out
    if head.strategy == "imed-pooled" or head.pulls < ENOUGH_PULLS or not seen:
        return None
    each, arms = head.pulls / seen, head.arm_count
    if arms < 2 or each >= COLD_PULLS_AN_ARM * arms:
        return None
    return Finding(
        code="cold_start",
        message=f"The users seen so far have {each:.1f} pulls each, over {arms:,} arms. "
        f"`{head.strategy}` finds each user's best arm from that user's own pulls, so with this "
        "few it is little better than chance.",
        cure='Set `strategy` to `"imed-pooled"`, which starts a user on what the others like and '
        "keeps the counts. Or group the users into fewer segments.",
    )


def _lock_in_finding(head: Head, worst: LockIn, total: int) -> Finding:
    return Finding(
        code="lock_in",
        message=f"{counted(total, 'user')} may be locked in. {worst['user']!r} has had "
        f"{worst['leader']!r} {worst['leader_pulls']:,} times, and {worst['arm']!r} "
        f"{counted(worst['pulls'], 'time')}. That arm could still be the better one, but "
        "the strategy has stopped trying it.",
        cure=POOLED_LOCK_IN_CURE if head.strategy == "imed-pooled" else LOCK_IN_CURE,
    )
