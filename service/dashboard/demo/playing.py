"""Sending simulated visitors to a deployment of the demo."""

import asyncio
from dataclasses import replace
from random import Random

from starlette.responses import Response

from service.dashboard.demo.worlds import WORLDS, World
from service.dashboard.forms import read_form
from service.dashboard.rendering import deployment_url, redirect
from service.dashboard.sessions import new_page_router
from service.deployments import deciding, decision_ids, rewarding
from service.deployments.arms import change_arms
from service.deployments.deciding import RequestOptions
from service.http.route import Call
from service.http.routes.deployments import NewDeployment
from service.problems import Problem
from service.reports.views import named
from service.writing.batch import Batch
from service.writing.job import Job, Result

WAVE_SECONDS = 0.4
CHANGES = "changes_of_taste"  # kept in the first arm's payload, where every replica finds it

router = new_page_router()


def definitions() -> list[NewDeployment]:
    return [NewDeployment(**world.definition, name=name, seed=0) for name, world in WORLDS.items()]


def _is_as_defined(batch: Batch) -> bool:
    definition, learner = WORLDS[batch.name].definition, batch.learner
    return bool(
        set(batch.state.arms.ids) == set(definition["arms"])
        and named(learner.users.names) == definition.get("users", [])
    )


async def playable(call: Call, name: str) -> World | None:
    """Somebody's own deployment may have a demo's name."""
    is_named = call.runtime.settings.demo and name in WORLDS
    return WORLDS[name] if is_named and await call.registry.read(name, _is_as_defined) else None


@router.post("/dashboard/demo")
async def play(call: Call) -> Response:
    """Answers when the last wave is through. The page's script shows the progress meanwhile."""
    form = await read_form(call)
    name, submit = form.get("deployment", "default"), call.registry.submit
    if not call.runtime.settings.demo or name not in WORLDS:
        raise Problem(404, "no_demo", "this is not the demo; run `graphbandit serve --demo`")
    world = WORLDS[name]
    counting = Job(lambda batch: _changes(batch, "change" in form), reconfigures=True)
    changes = await submit(name, _guarded(counting))
    # Every new demo plays the same traffic, and no round of it repeats an earlier one.
    chance = Random(await call.registry.read(name, lambda batch: batch.learner.decisions))
    for visitors in world.waves:
        visits = [world.visit(chance) for _ in range(visitors)]
        options = RequestOptions(None, None, may_add_users=False, receipt=None)
        decisions = await submit(name, _guarded(deciding.recommend(visits, options)))
        rewards = [
            rewarding.Reward(
                decision_ids.parse(decision["decision_id"]),
                int(chance.random() < world.rate(visit, decision["arm"], changes)),
            )
            for visit, decision in zip(visits, decisions, strict=True)
        ]
        await submit(name, rewarding.feedback(rewards))
        await asyncio.sleep(WAVE_SECONDS)
    return redirect(call, deployment_url(name))


def _changes(batch: Batch, one_more: bool) -> int:
    arm = WORLDS[batch.name].definition["arms"][0]
    payload = batch.state.arms.details.get(arm, {}).get("payload")
    changes = payload.get(CHANGES) if isinstance(payload, dict) else 0
    changes = (changes if isinstance(changes, int) else 0) + one_more
    if one_more:
        change_arms(batch, (), details={arm: {"payload": {CHANGES: changes}}})
    return changes


def _guarded(job: Job[Result]) -> Job[Result]:
    """Each job checks, since the deployment may be replaced between two."""

    def run(batch: Batch) -> Result:
        if not _is_as_defined(batch):
            raise Problem(
                409,
                "not_the_demo",
                f"the deployment {batch.name!r} has other arms or users than the demo, so it gets "
                "no simulated traffic; start the demo on a database of its own, with `--database`",
            )
        return job.run(batch)

    return replace(job, run=run)
