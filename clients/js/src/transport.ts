const PASSING = [429, 502, 503, 504];
const FIRST_PAUSE_MS = 200;
const LONGEST_PAUSE_MS = 4000;
const ATTEMPT_MS = 10_000;

/** `code` is the service's, or "unreachable". `status` is 0 where there was no answer. */
export class GraphBanditError extends Error {
  override name = "GraphBanditError";

  constructor(
    message: string,
    readonly code = "unreachable",
    readonly status = 0,
  ) {
    super(message);
  }
}

/** crypto.randomUUID is missing on pages that are not served over https. */
export function randomId(): string {
  const bytes = crypto.getRandomValues(new Uint8Array(16));
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

/** Sends one request until it is answered, while a new attempt could start before `until`. */
export async function post<Answer>(
  url: string,
  request: RequestInit,
  retries: number,
  until: number,
  graceMs = 0,
): Promise<Answer> {
  for (let attempt = 0; ; attempt++) {
    let pause = FIRST_PAUSE_MS * 2 ** attempt;
    let error: GraphBanditError;
    const patience = Math.min(Math.max(until + graceMs - performance.now(), 1), ATTEMPT_MS);
    try {
      const signal = AbortSignal.timeout(Math.ceil(patience));
      const response = await fetch(url, { ...request, method: "POST", signal });
      const answer = parsed(await response.text());
      if (
        response.ok &&
        answer &&
        ("arm" in answer || "decisions" in answer || "status" in answer)
      ) {
        return answer as Answer;
      }
      error = refusal(response.status, answer);
      pause = Math.max(pause, 1000 * Number(response.headers.get("retry-after")) || 0);
    } catch (cause) {
      error = new GraphBanditError(`no answer from ${url.split("?")[0]} (${cause})`);
    }
    pause = Math.min(pause, LONGEST_PAUSE_MS) * (1 + Math.random() / 4);
    const isFinal = error.status !== 0 && !PASSING.includes(error.status);
    if (isFinal || attempt >= retries || performance.now() + pause > until) throw error;
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}

function parsed(text: string): Record<string, unknown> | undefined {
  try {
    const value = JSON.parse(text);
    return value && typeof value === "object" ? value : undefined;
  } catch {
    return undefined;
  }
}

function refusal(status: number, problem?: Record<string, unknown>): GraphBanditError {
  if (typeof problem?.code === "string" && typeof problem.detail === "string") {
    return new GraphBanditError(problem.detail, problem.code, status);
  }
  const message = `the answer was ${status}, and not graphbandit's; check the URL`;
  return new GraphBanditError(message, "unexpected_answer", status);
}
