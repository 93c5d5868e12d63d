import { GraphBanditError, post, randomId } from "./transport.js";
import type {
  ClientOptions,
  DecideOptions,
  Decision,
  RankOptions,
  RewardOptions,
  Status,
  Target,
} from "./types.js";

const FALLBACK = "fallback";
const FALLBACK_DEADLINE_MS = 500;
const DEADLINE_MS = 30_000;
const GRACE_MS = 2000; // a late answer is still waited for so long, to cancel it

function only<Fields>(given: Fields, names: string[]): Fields {
  if (
    !given ||
    typeof given !== "object" ||
    Object.keys(given).some((name) => !names.includes(name))
  ) {
    throw new TypeError(`expected an object with only { ${names.join(", ")} }`);
  }
  return given;
}

/** Speaks to one deployment. A retry never counts anything twice. */
export class Client {
  readonly deployment: string;
  readonly #url: string;
  readonly #key: string;
  readonly #retries: number;

  constructor({ url, deployment = "default", key = "", retries = 4 }: ClientOptions) {
    if (typeof url !== "string") throw new TypeError("give the service's address as { url }");
    this.deployment = deployment;
    this.#url = url.replace(/\/+$/, "");
    this.#key = key;
    this.#retries = retries;
  }

  /** Which arm to show. With a `fallback`, it never rejects. */
  async decide<Payload = unknown>(options: DecideOptions = {}): Promise<Decision<Payload>> {
    const { fallback } = options;
    const arms = fallback === undefined ? undefined : [fallback];
    const [decision] = await this.#ask<Payload>("/recommend", options, arms);
    return decision as Decision<Payload>;
  }

  /** Up to `count` distinct arms, in the order to show them. */
  async rank<Payload = unknown>(options: RankOptions): Promise<Decision<Payload>[]> {
    if (typeof options.fallback === "string") throw new TypeError("fallback is a list of arms");
    const page = await this.#ask<Payload>("/rank", options, options.fallback);
    return page.slice(0, options.count).map((each, place) => ({ slot: place + 1, ...each }));
  }

  /** Reports a success, or with `reward: 0` a miss. In a page it arrives even if the page closes. */
  reward(target: Target, options: RewardOptions = {}): Promise<Status> {
    // A beacon has no answer, so a slip would otherwise be recorded as a plain success.
    const { reward = 1, value, event_id } = only(options, ["reward", "value", "event_id"]);
    if (![0, 1, false, true].includes(reward)) throw new TypeError("reward is 0 or 1");
    if (value !== undefined && !Number.isFinite(value)) throw new TypeError("value is a number");
    const address = this.#address(target);
    const event = event_id ?? ("visitor" in address ? randomId() : undefined);
    return this.#report({ ...address, reward, value, event_id: event });
  }

  /** Takes back a decision that was never shown. */
  cancel(decision: string | { decision_id: string }): Promise<Status> {
    return this.#report({ ...this.#address(decision), cancel: true });
  }

  async #ask<Payload>(
    path: string,
    { fallback: _, deadlineMs, ...fields }: DecideOptions | RankOptions,
    fallback?: string[],
  ): Promise<Decision<Payload>[]> {
    const allowed = deadlineMs ?? (fallback ? FALLBACK_DEADLINE_MS : DEADLINE_MS);
    const request = {
      body: JSON.stringify({ deployment: this.deployment, ...fields }),
      headers: { ...this.#authorization(), "Idempotency-Key": randomId() },
    };
    const until = performance.now() + allowed;
    type Answer = Decision<Payload> | { decisions: Decision<Payload>[] };
    const asking = post<Answer>(this.#url + path, request, this.#retries, until, GRACE_MS).then(
      (answer) => ("decisions" in answer ? answer.decisions : [answer]),
    );
    let timer: ReturnType<typeof setTimeout> | undefined;
    const deadline = new Promise<never>((_, reject) => {
      const late = new GraphBanditError(`no answer within the deadline of ${allowed} ms`);
      timer = setTimeout(reject, allowed, late);
    });
    try {
      return await Promise.race([asking, deadline]);
    } catch (error) {
      // A visitor's decision is left alone, since it may be a sticky one that was shown before.
      const unshown = fields.visitor ? asking.then(() => []) : asking;
      unshown.then((late) => Promise.all(late.map((each) => this.cancel(each)))).catch(() => {});
      if (!fallback || !(error instanceof GraphBanditError)) throw error;
      console.warn(`graphbandit: using the fallback: ${error.message}`);
      const shared = { deployment: this.deployment, user: fields.user ?? null, error };
      return fallback.map((arm) => ({ ...shared, decision_id: FALLBACK, arm, reason: FALLBACK }));
    } finally {
      clearTimeout(timer);
    }
  }

  #address(target: Target): Record<string, unknown> {
    if (typeof target === "string") return { decision_id: target };
    if (typeof target === "object" && target && "decision_id" in target)
      return { decision_id: target.decision_id };
    const { visitor, arm } = only(target, ["visitor", "arm"]);
    // Without its visitor, an arm would be taken for a pull that was chosen elsewhere.
    if (!visitor) throw new TypeError("give a decision, its id, or { visitor }");
    return { deployment: this.deployment, visitor, arm };
  }

  async #report(item: Record<string, unknown>): Promise<Status> {
    if (item.decision_id === FALLBACK) return "ignored";
    const body = JSON.stringify(item);
    // A beacon has no answer, so what could be refused goes the usual way.
    const isPublic = !this.#key || this.#key.startsWith("gb_browser_");
    if (isPublic && item.value === undefined) {
      const query = this.#key && `?key=${encodeURIComponent(this.#key)}`;
      if (globalThis.navigator?.sendBeacon?.(`${this.#url}/feedback${query}`, body))
        return "queued";
    }
    const request = { body, headers: this.#authorization(), keepalive: true };
    const until = performance.now() + DEADLINE_MS;
    const url = `${this.#url}/feedback`;
    return (await post<{ status: Status }>(url, request, this.#retries, until)).status;
  }

  #authorization(): Record<string, string> {
    return this.#key ? { Authorization: `Bearer ${this.#key}` } : {};
  }
}
