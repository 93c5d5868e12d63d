// Run by tests/clients/test_javascript.py, which starts the service at GRAPHBANDIT_URL.
import assert from "node:assert/strict";
import { once } from "node:events";
import { createServer } from "node:http";
import { text } from "node:stream/consumers";
import { test } from "node:test";
import { setTimeout as pause } from "node:timers/promises";
import { Client, GraphBanditError } from "graphbandit";

const url = process.env.GRAPHBANDIT_URL;

async function create(settings = {}) {
  const name = crypto.randomUUID();
  const body = JSON.stringify({ name, arms: ["a", "b", "c"], ...settings });
  assert.equal((await fetch(`${url}/deployments`, { method: "POST", body })).status, 201);
  return name;
}

async function stats(name) {
  return (await fetch(`${url}/deployments/${name}/stats`)).json();
}

/** Passes each request on, and lets `answer` decide what comes back. */
async function proxy(t, answer) {
  const server = createServer(async (request, response) => {
    const headers = { "Idempotency-Key": request.headers["idempotency-key"] ?? "" };
    const real = await fetch(url + request.url, {
      method: "POST",
      headers,
      body: await text(request),
    });
    answer(response.writeHead(real.status), await real.text());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  t.after(() => server.close().closeAllConnections());
  return { server, url: `http://127.0.0.1:${server.address().port}` };
}

test("it decides, ranks, rewards and cancels", async () => {
  const details = { a: { payload: { title: "Sale" } } };
  const deployment = await create({ details, sticky_seconds: 60 });
  const client = new Client({ url: `${url}/`, deployment });
  const asked = { visitor: "v", arms: ["a"], context: { age: 41, city: undefined } };
  const decision = await client.decide(asked);
  assert.deepEqual(decision.payload, { title: "Sale" });
  assert.deepEqual(await client.decide(asked), decision);
  assert.equal(await client.reward(decision), "recorded");
  assert.equal(await client.reward({ visitor: "v" }, { value: 9.5 }), "recorded");
  const [first, second] = await client.rank({ count: 2 });
  assert.deepEqual([first.slot, second.slot], [1, 2]);
  assert.equal(await client.reward(first.decision_id, { reward: 0 }), "recorded");
  assert.equal(await client.cancel(second), "cancelled");
  const { pulls, successes, pending, value } = await stats(deployment);
  assert.deepEqual([pulls, successes, pending, value], [2, 1, 0, 9.5]);
  await assert.rejects(client.cancel(decision), { code: "conflicting_reward", status: 409 });
  assert.throws(() => client.reward({ visitor: undefined, arm: "a" }), TypeError);
  for (const slip of [0, 49.9, { reward: 49.9 }, { value: Number.NaN }, { eventId: "1" }]) {
    assert.throws(() => client.reward(first, slip), TypeError);
  }
  const order = () => client.reward({ visitor: "v" }, { value: 1, event_id: "order" });
  assert.deepEqual([await order(), await order()], ["recorded", "duplicate"]);
});

test("a request whose answer is lost is sent again, and counts once", async (t) => {
  let requests = 0;
  const lossy = await proxy(t, (response, body) =>
    ++requests % 2 ? response.destroy() : response.end(body),
  );
  const client = new Client({ url: lossy.url, deployment: await create() });
  await client.decide({ visitor: "v" });
  await client.reward({ visitor: "v" }, { value: 5 });
  const { decisions, value } = await stats(client.deployment);
  assert.deepEqual([requests, decisions, value], [4, 1, 5]);
});

test("with the service stopped there is a fallback, and rewarding it is harmless", async (t) => {
  const stopped = await proxy(t, () => {});
  await once(stopped.server.close(), "close");
  const client = new Client({ url: stopped.url, retries: 1 });
  const decision = await client.decide({ fallback: "a" });
  assert.deepEqual(
    [decision.arm, decision.reason, decision.error.code],
    ["a", "fallback", "unreachable"],
  );
  assert.deepEqual(
    [await client.reward(decision), await client.cancel(decision)],
    ["ignored", "ignored"],
  );
  const page = await client.rank({ count: 2, fallback: ["c", "b", "a"] });
  assert.deepEqual(
    page.map((each) => each.arm + each.slot),
    ["c1", "b2"],
  );
  await assert.rejects(client.decide(), GraphBanditError);
});

test("a refusal gives the fallback too, and says why", async () => {
  const client = new Client({ url, deployment: "absent" });
  assert.equal((await client.decide({ fallback: "a" })).error.code, "unknown_deployment");
  await assert.rejects(client.decide(), { code: "unknown_deployment", status: 404 });
});

test("a decision that comes after its deadline is cancelled", async (t) => {
  const { promise: gaveUp, resolve } = Promise.withResolvers();
  const slow = await proxy(t, (response, body) => gaveUp.then(() => response.end(body)));
  const client = new Client({ url: slow.url, deployment: await create() });
  const decision = await client.decide({ fallback: "a", deadlineMs: 50 });
  assert.match(decision.error.message, /deadline of 50 ms/);
  resolve();
  for (let turn = 0; turn < 600; turn++, await pause(50)) {
    const { decisions, pending } = await stats(client.deployment);
    if (decisions === 1 && pending === 0) return;
  }
  assert.fail("the decision stayed open");
});
