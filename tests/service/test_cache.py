"""Deployments leave memory, and slow work in one does not hold up another."""

import asyncio
import re
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from service.deployments import deciding, rewarding
from service.deployments.decision_ids import parse
from service.deployments.rewarding import Reward
from service.deployments.visits import Visit
from service.http.routes.deployments import NewDeployment, store_new
from service.store.engines.database import Database
from service.store.engines.migrate import migrate
from service.store.engines.postgresql import SILENCE_SECONDS
from service.writing.batch import Job
from service.writing.committer import Committer
from service.writing.job_queue import JobQueue
from tests.support.servers import Server, ok, wait_until

DECIDE = deciding.recommend([Visit("u")], deciding.RequestOptions(None, None, False, None))


def cached(server):
    text = server.http.get("/metrics").text
    return float(re.search(r"^graphbandit_cached_deployments (\S+)", text, re.MULTILINE)[1])


def test_idle_and_surplus_deployments_leave_memory_and_come_back_whole(new_database):
    with Server(new_database("sqlite"), idle_seconds=3, cache_megabytes=0.05) as server:
        shops = [server.create() for _ in range(6)]
        decisions = [shop.recommend() for shop in shops]
        wait_until(lambda: shops[0].stats() and cached(server) in (1, 2))
        wait_until(lambda: cached(server) == 0)
        for shop, decision in zip(shops, decisions, strict=True):
            ok(shop.feedback(decision, 1))
            assert shop.stats() == (1, 1, 1, 0)


def keepers(address, *names):
    database = Database(address)
    migrate(database)
    for name in set(names):
        store_new(database, NewDeployment(name=name, arms=["a", "b"], users=["u"]))
    return [Committer(database, name) for name in names]


def decisions_of(committer):
    return committer.run([Job(lambda batch: batch.head.decisions)])[0]


def test_slow_work_in_one_deployment_holds_up_no_other(database):
    slow, quick = keepers(database, "slow", "quick")
    answers = []

    def meanwhile(_):
        other = threading.Thread(target=lambda: answers.extend(quick.run([DECIDE])))
        other.start()
        other.join()

    slow.run([DECIDE, Job(meanwhile)])
    assert answers[0][0]["deployment"] == "quick"


def test_slow_work_is_not_taken_for_a_frozen_replica(new_database):
    [committer] = keepers(new_database("postgresql"), "shop")
    committer.run([DECIDE, Job(lambda _: time.sleep(SILENCE_SECONDS + 1))])
    assert decisions_of(committer) == 1


def test_work_done_ahead_of_sqlites_lock_is_redone_if_another_process_wrote(new_database):
    first, second = keepers(new_database("sqlite"), "shop", "shop")
    interruptions = [DECIDE]
    interrupt = Job(lambda _: interruptions and second.run([interruptions.pop()]))
    [decision], _ = first.run([DECIDE, interrupt])
    assert int(decision["decision_id"][12:24], 16) == 1
    assert decisions_of(second) == 2


def test_a_fault_in_one_job_fails_no_other_and_leaves_no_trace(database):
    [committer] = keepers(database, "shop")

    def faulty(batch):
        DECIDE.run(batch)
        raise ZeroDivisionError

    before, fault, after = committer.run([DECIDE, Job(faulty), DECIDE])
    assert isinstance(fault, ZeroDivisionError)
    assert before[0]["arm"] != after[0]["arm"]
    assert decisions_of(committer) == 2


def test_jobs_that_came_during_the_wait_for_the_lock_share_the_commit(new_database):
    ours, theirs = keepers(new_database("postgresql"), "shop", "shop")
    [[first]] = ours.run([DECIDE])
    is_locked, may_commit = threading.Event(), threading.Event()
    hold = Job(lambda _: is_locked.set() or may_commit.wait(30))
    reward = rewarding.feedback([Reward(parse(first["decision_id"]), 1)], None)

    def seen(batch):
        return batch.version, batch.stats()["successes"]

    async def meanwhile(threads):
        queue = JobQueue(ours, threads, queue_limit=10)
        other = threads.submit(theirs.run, [DECIDE, hold])
        is_locked.wait(30)
        early = queue.submit(Job(seen))
        while queue.queued:
            await asyncio.sleep(0)
        abandoned = replace(DECIDE, is_abandoned=True)
        late = map(queue.submit, [abandoned, reward, Job(seen), Job(seen, alone=True)])
        answers = asyncio.gather(early, *late, return_exceptions=True)
        may_commit.set()
        other.result()
        return await answers

    with ThreadPoolExecutor(2) as threads:
        (version, _), dropped, _, joined, alone = asyncio.run(meanwhile(threads))
    assert (joined, alone) == ((version, 1), (version + 1, 1))
    assert (dropped.code, decisions_of(theirs)) == ("abandoned", 2)
