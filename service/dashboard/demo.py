"""The demo: the paper's deployment, and simulated visitors who click at its true rates."""

import asyncio
import random
from dataclasses import replace

from starlette.responses import Response

from gbcore.simulation.paper import PAPER
from service.dashboard.rendering import deployment_url, redirect
from service.dashboard.sessions import new_page_router
from service.deployments import deciding, decision_ids, rewarding
from service.deployments.deciding import Decision, RequestOptions
from service.deployments.visits import Visit
from service.http.deployments import NewDeployment
from service.http.route import Call
from service.problems import Problem
from service.reports.views import named
from service.writing.batch import Batch
from service.writing.job import Job

NAME = "default"
HOLDOUT = 0.1
# Visitors in each wave. It learns within a few hundred, so those come slowly enough to watch.
WAVES = [min(round(4 * 1.16**wave), 200) for wave in range(36)]
WAVE_SECONDS = 0.4

router = new_page_router()


def definition() -> NewDeployment:
    fields = {name: PAPER[name] for name in ("arms", "users", "graph")}
    return NewDeployment.model_validate({**fields, "name": NAME, "holdout": HOLDOUT})


def _is_the_papers(batch: Batch) -> bool:
    learner = batch.learner
    return bool(
        learner.arms.names == PAPER["arms"] and named(learner.users.names) == PAPER["users"]
    )


async def can_play(call: Call, name: str) -> bool:
    """Somebody's own deployment may have the demo's name."""
    is_named = call.runtime.settings.demo and name == NAME
    return is_named and await call.registry.read(NAME, _is_the_papers)


@router.post("/dashboard/demo")
async def play(call: Call) -> Response:
    """Answers when the last wave is through. The page's script shows the progress meanwhile."""
    if not call.runtime.settings.demo:
        raise Problem(404, "no_demo", "this is not the demo; run `graphbandit serve --demo`")
    for visitors in WAVES:
        decisions = await call.registry.submit(NAME, _visit(visitors))
        await call.registry.submit(NAME, rewarding.feedback([*map(_react, decisions)]))
        await asyncio.sleep(WAVE_SECONDS)
    return redirect(call, deployment_url(NAME))


def _visit(visitors: int) -> Job[list[Decision]]:
    visits = [Visit(user) for user in random.choices(PAPER["users"], k=visitors)]
    job = deciding.recommend(visits, RequestOptions(None, None, may_add_users=False, receipt=None))

    def run(batch: Batch) -> list[Decision]:
        # Checked with each wave, since the deployment may be replaced between two.
        if not _is_the_papers(batch):
            raise Problem(
                409,
                "not_the_demo",
                f"the deployment {NAME!r} has other arms or users than the demo, so it gets no "
                "simulated traffic; start the demo on a database of its own, with `--database`",
            )
        return job.run(batch)

    return replace(job, run=run)


def _react(decision: Decision) -> rewarding.Reward:
    arm, user = PAPER["arms"].index(decision["arm"]), PAPER["users"].index(decision["user"])
    clicked = random.random() < PAPER["means"][arm][user]
    return rewarding.Reward(decision_ids.parse(decision["decision_id"]), int(clicked))
