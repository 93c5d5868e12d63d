// Built from clients/js by make bundle.
"use strict";
var graphbandit = (() => {
  var __defProp = Object.defineProperty;
  var __getOwnPropDesc = Object.getOwnPropertyDescriptor;
  var __getOwnPropNames = Object.getOwnPropertyNames;
  var __hasOwnProp = Object.prototype.hasOwnProperty;
  var __export = (target, all) => {
    for (var name in all)
      __defProp(target, name, { get: all[name], enumerable: true });
  };
  var __copyProps = (to, from, except, desc) => {
    if (from && typeof from === "object" || typeof from === "function") {
      for (let key of __getOwnPropNames(from))
        if (!__hasOwnProp.call(to, key) && key !== except)
          __defProp(to, key, { get: () => from[key], enumerable: !(desc = __getOwnPropDesc(from, key)) || desc.enumerable });
    }
    return to;
  };
  var __toCommonJS = (mod) => __copyProps(__defProp({}, "__esModule", { value: true }), mod);

  // src/index.ts
  var index_exports = {};
  __export(index_exports, {
    Client: () => Client,
    GraphBanditError: () => GraphBanditError
  });

  // src/transport.ts
  var PASSING = [429, 502, 503, 504];
  var FIRST_PAUSE_MS = 200;
  var LONGEST_PAUSE_MS = 4e3;
  var ATTEMPT_MS = 1e4;
  var GraphBanditError = class extends Error {
    constructor(message, code = "unreachable", status = 0) {
      super(message);
      this.code = code;
      this.status = status;
    }
    code;
    status;
    name = "GraphBanditError";
  };
  function randomId() {
    const bytes = crypto.getRandomValues(new Uint8Array(16));
    return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
  }
  async function post(url, request, retries, until, graceMs = 0) {
    for (let attempt = 0; ; attempt++) {
      let pause = FIRST_PAUSE_MS * 2 ** attempt;
      let error;
      const patience = Math.min(Math.max(until + graceMs - performance.now(), 1), ATTEMPT_MS);
      try {
        const signal = AbortSignal.timeout(Math.ceil(patience));
        const response = await fetch(url, { ...request, method: "POST", signal });
        const answer = parsed(await response.text());
        if (response.ok && answer && ("arm" in answer || "decisions" in answer || "status" in answer)) {
          return answer;
        }
        error = refusal(response.status, answer);
        pause = Math.max(pause, 1e3 * Number(response.headers.get("retry-after")) || 0);
      } catch (cause) {
        error = new GraphBanditError(`no answer from ${url.split("?")[0]} (${cause})`);
      }
      pause = Math.min(pause, LONGEST_PAUSE_MS) * (1 + Math.random() / 4);
      const isFinal = error.status !== 0 && !PASSING.includes(error.status);
      if (isFinal || attempt >= retries || performance.now() + pause > until) throw error;
      await new Promise((resolve) => setTimeout(resolve, pause));
    }
  }
  function parsed(text) {
    try {
      const value = JSON.parse(text);
      return value && typeof value === "object" ? value : void 0;
    } catch {
      return void 0;
    }
  }
  function refusal(status, problem) {
    if (typeof problem?.code === "string" && typeof problem.detail === "string") {
      return new GraphBanditError(problem.detail, problem.code, status);
    }
    const message = `the answer was ${status}, and not graphbandit's; check the URL`;
    return new GraphBanditError(message, "unexpected_answer", status);
  }

  // src/client.ts
  var FALLBACK = "fallback";
  var FALLBACK_DEADLINE_MS = 500;
  var DEADLINE_MS = 3e4;
  var GRACE_MS = 2e3;
  function only(given, names) {
    if (!given || typeof given !== "object" || Object.keys(given).some((name) => !names.includes(name))) {
      throw new TypeError(`expected an object with only { ${names.join(", ")} }`);
    }
    return given;
  }
  var Client = class {
    deployment;
    #url;
    #key;
    #retries;
    constructor({ url, deployment = "default", key = "", retries = 4 }) {
      if (typeof url !== "string") throw new TypeError("give the service's address as { url }");
      this.deployment = deployment;
      this.#url = url.replace(/\/+$/, "");
      this.#key = key;
      this.#retries = retries;
    }
    /** Which arm to show. With a `fallback`, it never rejects. */
    async decide(options = {}) {
      const { fallback } = options;
      const arms = fallback === void 0 ? void 0 : [fallback];
      const [decision] = await this.#ask("/recommend", options, arms);
      return decision;
    }
    /** Up to `count` distinct arms, in the order to show them. */
    async rank(options) {
      if (typeof options.fallback === "string") throw new TypeError("fallback is a list of arms");
      const page = await this.#ask("/rank", options, options.fallback);
      return page.slice(0, options.count).map((each, place) => ({ slot: place + 1, ...each }));
    }
    /** Reports a success, or with `reward: 0` a miss. In a page it arrives even if the page closes. */
    reward(target, options = {}) {
      const { reward = 1, value, event_id } = only(options, ["reward", "value", "event_id"]);
      if (![0, 1, false, true].includes(reward)) throw new TypeError("reward is 0 or 1");
      if (value !== void 0 && !Number.isFinite(value)) throw new TypeError("value is a number");
      const address = this.#address(target);
      const event = event_id ?? ("visitor" in address ? randomId() : void 0);
      return this.#report({ ...address, reward, value, event_id: event });
    }
    /** Takes back a decision that was never shown. */
    cancel(decision) {
      return this.#report({ ...this.#address(decision), cancel: true });
    }
    async #ask(path, { fallback: _, deadlineMs, ...fields }, fallback) {
      const allowed = deadlineMs ?? (fallback ? FALLBACK_DEADLINE_MS : DEADLINE_MS);
      const request = {
        body: JSON.stringify({ deployment: this.deployment, ...fields }),
        headers: { ...this.#authorization(), "Idempotency-Key": randomId() }
      };
      const until = performance.now() + allowed;
      const asking = post(this.#url + path, request, this.#retries, until, GRACE_MS).then(
        (answer) => "decisions" in answer ? answer.decisions : [answer]
      );
      let timer;
      const deadline = new Promise((_2, reject) => {
        const late = new GraphBanditError(`no answer within the deadline of ${allowed} ms`);
        timer = setTimeout(reject, allowed, late);
      });
      try {
        return await Promise.race([asking, deadline]);
      } catch (error) {
        const unshown = fields.visitor ? asking.then(() => []) : asking;
        unshown.then((late) => Promise.all(late.map((each) => this.cancel(each)))).catch(() => {
        });
        if (!fallback || !(error instanceof GraphBanditError)) throw error;
        console.warn(`graphbandit: using the fallback: ${error.message}`);
        const shared = { deployment: this.deployment, user: fields.user ?? null, error };
        return fallback.map((arm) => ({ ...shared, decision_id: FALLBACK, arm, reason: FALLBACK }));
      } finally {
        clearTimeout(timer);
      }
    }
    #address(target) {
      if (typeof target === "string") return { decision_id: target };
      if (typeof target === "object" && target && "decision_id" in target)
        return { decision_id: target.decision_id };
      const { visitor, arm } = only(target, ["visitor", "arm"]);
      if (!visitor) throw new TypeError("give a decision, its id, or { visitor }");
      return { deployment: this.deployment, visitor, arm };
    }
    async #report(item) {
      if (item.decision_id === FALLBACK) return "ignored";
      const body = JSON.stringify(item);
      const isPublic = !this.#key || this.#key.startsWith("gb_browser_");
      if (isPublic && item.value === void 0) {
        const query = this.#key && `?key=${encodeURIComponent(this.#key)}`;
        if (globalThis.navigator?.sendBeacon?.(`${this.#url}/feedback${query}`, body))
          return "queued";
      }
      const request = { body, headers: this.#authorization(), keepalive: true };
      const until = performance.now() + DEADLINE_MS;
      const url = `${this.#url}/feedback`;
      return (await post(url, request, this.#retries, until)).status;
    }
    #authorization() {
      return this.#key ? { Authorization: `Bearer ${this.#key}` } : {};
    }
  };
  return __toCommonJS(index_exports);
})();
