"""Bounding what one client address can teach through a public key.

An address teaches freely while its results are near what everyone else gets from that arm. Past
that it is still served, and its decisions are stored as withheld: they are in no count.
"""

import math
import time

from service.logs import logger
from service.store.tables import Origin, Record
from service.writing.address_tallies import Tally
from service.writing.batch import Batch

SLACK = 3  # successes, above or below what is expected
ODDS_ABOVE, SHARE_BELOW = 1.5, 0.5  # how far an honest address may differ from the others
SIGMAS = 2
# Among so many addresses, one may have FREE_DECISIONS of an arm and a share of the others'.
CROWD, FREE_DECISIONS, SHARE_OF_OTHERS = 10, 100, 0.1
WARNING_SECONDS = 600


def admit(batch: Batch, address: str, user: int, arm: int) -> bool:
    """Whether to learn from a new decision. Its outcome has no say, so this biases no rate."""
    own, everyone = batch.addresses.of(address, batch.state.arms.used.item(arm))
    most_decisions = FREE_DECISIONS + SHARE_OF_OTHERS * (everyone.decisions - own.decisions)
    if (
        own.successes > own.most + SLACK
        or own.successes < own.fewest - SLACK
        or (len(batch.addresses) >= CROWD and own.decisions >= most_decisions)
    ):
        _note_withheld(batch, address)
        return False
    low, high = _plausible_rates(batch, own, user, arm)
    own.decisions += 1
    everyone.decisions += 1
    own.fewest += low
    if batch.learner.clicks_only:
        own.pulls += 1
        own.most += high
    return True


def admit_reward(batch: Batch, address: str, record: Record, pulls: int, reward: int) -> bool:
    """For one who gathers decisions first, and rewards them afterwards. A cancel has -1 pulls."""
    user, arm = batch.state.position(record.user_id), batch.state.arms.positions.get(record.arm_id)
    if record.origin != Origin.BROWSER or user is None or arm is None:
        return True
    own, _ = batch.addresses.of(address, record.arm_id)
    _, high = _plausible_rates(batch, own, user, arm)
    most = max(own.most + pulls * high, 0)
    if (reward or pulls < 0) and own.successes + reward > most + SLACK + 1:
        if reward:
            _note_withheld(batch, address)
        return False
    own.pulls, own.most = max(own.pulls + pulls, 0), most
    own.successes += reward
    return True


def _plausible_rates(batch: Batch, own: Tally, user: int, arm: int) -> tuple[float, float]:
    """From what others have taught. With none, any rate is: a lone office or proxy learns."""
    (pulls, successes), (user_pulls, user_successes) = (
        (max(pulls - own.pulls, 0), max(successes - own.successes, 0))
        for pulls, successes in batch.learner.evidence(user, arm)
    )
    if pulls < 1:
        return 0.0, 1.0
    rate = min((successes + SIGMAS**2 / 2) / (pulls + SIGMAS**2), 1)  # Agresti and Coull's interval
    margin = SIGMAS * math.sqrt(rate * (1 - rate) / (pulls + SIGMAS**2))
    for_user = (user_successes + 2 * rate) / (max(user_pulls, user_successes) + 2)
    usual = max(rate, for_user)
    high = max(rate + margin, ODDS_ABOVE * usual / (1 + (ODDS_ABOVE - 1) * usual))
    return SHARE_BELOW * max(min(rate - margin, for_user), 0), min(high, 1)


def _note_withheld(batch: Batch, address: str) -> None:
    batch.totals["withheld"] += 1
    batch.changed_head["withheld_at"] = batch.now
    if (now := time.monotonic()) > batch.addresses.warned_at + WARNING_SECONDS:
        batch.addresses.warned_at = now
        fields = {"deployment": batch.name, "address": address}
        logger.warning("not learning from all of one address's traffic", extra={"fields": fields})
