// Run by tests/clients/test_javascript.py, which makes the deployment `flag` and a key for it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { OFREPProvider } from "@openfeature/ofrep-provider";
import { OpenFeature } from "@openfeature/server-sdk";

async function flags(key) {
  const headers = [["X-API-Key", key]];
  await OpenFeature.setProviderAndWait(
    key,
    new OFREPProvider({ baseUrl: process.env.GRAPHBANDIT_URL, headers }),
  );
  return OpenFeature.getClient(key);
}

test("the provider gets a sticky decision", async () => {
  const client = await flags(process.env.GRAPHBANDIT_KEY);
  const visitor = { targetingKey: "from-node", country: "de" };
  const found = await client.getStringDetails("flag", "default", visitor);
  assert.deepEqual([found.reason, found.variant], ["SPLIT", found.value]);
  assert.match(found.value, /^[abc]$/);
  assert.match(found.flagMetadata.decision_id, /^[0-9a-f]{48}$/);
  assert.deepEqual(await client.getStringDetails("flag", "default", visitor), found);
});

test("the provider gets errors, and uses its default", async () => {
  const client = await flags(process.env.GRAPHBANDIT_KEY);
  for (const [found, code] of [
    [await client.getStringDetails("absent", "default"), "FLAG_NOT_FOUND"],
    [
      await client.getStringDetails("flag", "default", { geo: { city: "Bonn" } }),
      "INVALID_CONTEXT",
    ],
    [await (await flags("a-wrong-key")).getStringDetails("flag", "default"), "GENERAL"],
  ]) {
    assert.deepEqual([found.value, found.errorCode], ["default", code]);
  }
});
