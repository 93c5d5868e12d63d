import type { GraphBanditError } from "./transport.js";

export interface ClientOptions {
  url: string;
  /** "default" unless given. */
  deployment?: string;
  /** A page must use a browser key, since anyone can read it. */
  key?: string;
  /** How often a request is sent again after a lost answer, 429, 502, 503 or 504. The default is 4. */
  retries?: number;
}

export interface DecideOptions {
  user?: string;
  /** One person's id, for sticky decisions and for rewards without a decision. */
  visitor?: string;
  context?: Record<string, string | number | boolean | null | undefined>;
  arms?: string[];
  exclude?: string[];
  /** The arm to answer with if there is no decision within the deadline. */
  fallback?: string;
  /** For all attempts together. The default is 500 with a fallback, and 30,000 without. */
  deadlineMs?: number;
}

export interface RankOptions extends Omit<DecideOptions, "fallback"> {
  count: number;
  fallback?: string[];
}

export interface Decision<Payload = unknown> {
  decision_id: string;
  deployment: string;
  user: string | null;
  arm: string;
  reason: "exploit" | "explore" | "tracked" | "forced" | "holdout" | "control" | "fallback";
  /** From 1, in `rank`. */
  slot?: number;
  payload?: Payload;
  /** Of a fallback: why the service gave no decision. */
  error?: GraphBanditError;
}

/** A decision, its id, or the latest decision of a visitor (with that arm). */
export type Target = string | { decision_id: string } | { visitor: string; arm?: string };

export interface RewardOptions {
  /** 1 unless given. */
  reward?: 0 | 1 | boolean;
  /** What the success was worth. It needs a server key. */
  value?: number;
  /** Such as the order's number. The same one again is a duplicate, and another adds its value. */
  event_id?: string;
}

/** "queued" means that the browser will send it, and "ignored" that it was for a fallback. */
export type Status = "recorded" | "duplicate" | "cancelled" | "queued" | "ignored";
