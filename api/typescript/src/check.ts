// One request's check: what to ask, and how to answer. Both kinds of middleware share it.

import { Client, transportOf } from "./client.js";
import type { Admitted, Public, VerifyRequest } from "./decisions.js";
import { KeytollError, NoAnswerError } from "./errors.js";
import { ADOPTED_HOLD, forwarded, routed } from "./gates.js";
import { HeaderMap, identityHeaders, limitHeaders, secondsIn } from "./headers.js";
import { keepOpen, OpenHold, settle } from "./hold.js";
import { address, decodeKey, isPreflight, keysIn, Presented } from "./presented.js";
import type { Amounts, Identity, OnExpiry, Units } from "./records.js";

/** What is asked of each request, an R. The default admits any valid key of the keyspace default, at a cost of 1. */
export interface GuardOptions<R> {
  /** Asks what that gate and its routes ask, in place of keyspace, scopes, units, hold and onExpiry. */
  gate?: string;
  /** Behind a gateway: checks no key, believes the X-Key-* headers, and takes over the hold in X-Key-Hold. */
  adopt?: boolean;
  keyspace?: string;
  /** The key must hold all of them. */
  scopes?: readonly string[];
  cost?: number | ((request: R) => number);
  units?: Units | ((request: R) => Units);
  /** Such as "5m": the cost and units are then an estimate, which the handler corrects with `report`. It is extended until the handler ends. */
  hold?: string;
  onExpiry?: OnExpiry;
  /** Where the key is read from. The default is Authorization, and in the keyspace default also X-API-Key. */
  headers?: readonly string[];
  /** Finds the caller's address, for keys with allowed addresses. */
  clientIp?: (request: R) => string | null | undefined;
  /** Lets CORS preflights through unchecked, and lets pages on any origin read refusals. */
  passPreflights?: boolean;
  /** Is told why a request got 503, or why its hold could not be closed. The default is console.error. */
  onError?: (error: unknown, request: R) => void;
}

/** What a handler knows of an admitted request. */
export interface Access {
  key: Identity;
  decision: Admitted;
  /** Says what the request has really cost so far, and returns false if it has no open hold. */
  report(actual: Amounts): boolean;
}

/** Ends a request's hold, once. It never rejects. */
export type Finish = (succeeded: boolean) => Promise<void>;

export interface Denial {
  kind: "denied";
  status: number;
  headers: HeaderMap;
  body: string;
}

export interface Admission {
  kind: "admitted";
  /** Null on a public route. */
  access: Access | null;
  requestHeaders: HeaderMap;
  headers: HeaderMap;
  /** Absent without a hold. */
  finish?: Finish;
  /** Resolves when the close is over, which may be long after `finish` has. Absent without a hold. */
  closed?: Promise<void>;
  /** The hold's duration. */
  holdMs: number;
}

// How long a response's end waits for its hold to close, so that the caller's next request finds the room free.
const CLOSE_WAIT_MS = 1_000;
// Holds that one middleware closes in the background. Past this, each request waits for its own.
const MAX_CLOSING = 256;

const MAX_CREDENTIALS = 4;
const STATUSES = new Map<string, number>([
  ["valid", 200], ["not_found", 401], ["revoked", 401], ["expired", 401], ["disabled", 401],
  ["forbidden_ip", 403], ["insufficient_scope", 403], ["quota_exceeded", 429], ["rate_limited", 429],
  ["unknown_route", 403],
]);
const TITLES: Record<number, string> = {
  401: "Unauthorized", 403: "Forbidden", 429: "Too Many Requests", 503: "Service Unavailable",
};
const NO_KEY = { "www-authenticate": 'Bearer realm="keytoll"' };
export const EXPOSE = "access-control-expose-headers";
const EXPOSED = "X-Keytoll-Code, X-Keytoll-Stale, Retry-After, WWW-Authenticate, RateLimit, RateLimit-Policy, " +
  "X-RateLimit-Limit, X-RateLimit-Remaining, X-RateLimit-Reset";

export class Checker<R> {
  readonly #client: Client;
  readonly #options: GuardOptions<R>;
  readonly #names: string[];
  #closing = 0;

  constructor(client: Client, options: GuardOptions<R>) {
    this.#client = client;
    this.#options = { ...options };
    const usual = (options.keyspace || "default") === "default" ? ["authorization", "x-api-key"] : ["authorization"];
    this.#names = options.headers?.length ? options.headers.map((name) => name.toLowerCase()) : usual;
  }

  async check(request: R, presented: Presented): Promise<Admission | Denial | { kind: "preflight" }> {
    if (this.#options.passPreflights && isPreflight(presented)) return { kind: "preflight" };
    try {
      return await (this.#options.adopt ? this.#adopt(request, presented) : this.#ask(request, presented));
    } catch (error) {
      if (!(error instanceof KeytollError)) throw error;
      this.#tell(error, request);
      return this.#deny(503, "service_unavailable", "API keys cannot be checked just now", { "retry-after": "1" });
    }
  }

  #question(key: string, request: R, { peer }: Presented): VerifyRequest {
    const { keyspace, scopes, cost, units, hold, onExpiry, clientIp } = this.#options;
    return {
      key, keyspace, scopes, hold,
      onExpiry: hold === undefined ? undefined : onExpiry,
      ip: address(clientIp ? clientIp(request) : peer()),
      cost: typeof cost === "function" ? cost(request) : cost,
      units: typeof units === "function" ? units(request) : units,
    };
  }

  /** The hold is extended before the handler starts: one that has run out has given up its place. */
  async #adopt(request: R, presented: Presented): Promise<Admission | Denial> {
    const made = forwarded(presented), { hold = ADOPTED_HOLD, onExpiry } = this.#options;
    if (!made) return this.#deny(401, "not_found", "The request was not checked by a gateway", NO_KEY);
    if (made.holdId !== null) made.decision.hold = await this.#client.extendHold(made.holdId, { hold, onExpiry });
    return this.#admit(request, made.decision, {}, {}); // the gateway has described it
  }

  async #ask(request: R, presented: Presented): Promise<Admission | Denial> {
    const { gate } = this.#options, credentials = keysIn(presented, this.#names);
    const challenge = credentials.length === 0 ? NO_KEY : {};
    const [key, ...others] = credentials.length > MAX_CREDENTIALS ? [] : credentials.flatMap((raw) => decodeKey(raw) ?? []);
    if (key === undefined && !gate) { // a gate's route may need no key
      return this.#deny(401, "not_found", credentials.length === 0 ? "An API key is required" : "The API key is malformed", challenge);
    }
    const question: VerifyRequest = key === undefined ? { key: "" } : this.#question(key, request, presented);
    if (others.length > 0) question.otherKeys = others;
    const decision = await (gate ? this.#client.verify({ ...question, ...routed(gate, presented) }) : this.#client.verify(question));
    const status = STATUSES.get(decision.code);
    if (status === undefined) throw new NoAnswerError(`the decision "${decision.code}" is newer than this client`);
    const headers = status === 200 || status === 429 ? limitHeaders(decision, Date.now()) : {};
    if (decision.stale) headers["x-keytoll-stale"] = "true";
    if (!decision.valid) {
      if (status === 429 && typeof decision.retryAfter === "number") {
        headers["retry-after"] = String(Math.max(decision.retryAfter, 1));
      }
      return this.#deny(status, decision.code, decision.detail ?? "", { ...headers, ...(status === 401 && challenge) });
    }
    return this.#admit(request, decision, question, this.#coded("valid", headers));
  }

  #admit(request: R, decision: Admitted | Public, asked: Omit<VerifyRequest, "key">, headers: HeaderMap): Admission {
    const requestHeaders = identityHeaders(decision);
    if (decision.key === null) return { kind: "admitted", access: null, requestHeaders, headers, holdMs: 0 };
    const hold = decision.hold && new OpenHold(this.#client[transportOf], decision, asked);
    const duration = decision.hold?.terms?.hold ?? asked.hold ?? "";
    hold?.[keepOpen](duration);
    const closed = Promise.withResolvers<void>();
    let finished: Promise<void> | undefined;
    return {
      kind: "admitted",
      access: { key: decision.key, decision, report: (actual) => hold?.report(actual) ?? false },
      requestHeaders, headers, holdMs: secondsIn(duration) * 1000,
      finish: hold && ((succeeded) => (finished ??= this.#close(hold, succeeded, request, closed.resolve))),
      closed: hold && closed.promise,
    };
  }

  #close(hold: OpenHold, succeeded: boolean, request: R, onClosed: () => void): Promise<void> {
    return new Promise((resolve) => {
      const timer = ++this.#closing <= MAX_CLOSING ? setTimeout(resolve, CLOSE_WAIT_MS) : undefined;
      hold[settle](succeeded, true).catch((error) => this.#tell(error, request)).finally(() => {
        this.#closing--;
        clearTimeout(timer);
        resolve();
        onClosed();
      });
    });
  }

  #tell(error: unknown, request: R): void {
    try {
      if (this.#options.onError) this.#options.onError(error, request);
      else console.error("a call to Keytoll failed:", error);
    } catch (thrown) {
      // Thrown from a close in the background, it would end the process.
      console.error("Keytoll's onError threw:", thrown);
    }
  }

  #coded(code: string, headers: HeaderMap): HeaderMap {
    return { ...headers, "x-keytoll-code": code, ...(this.#options.passPreflights && { [EXPOSE]: EXPOSED }) };
  }

  #deny(status: number, code: string, detail: string, more: HeaderMap = {}): Denial {
    const headers = this.#coded(code, {
      "content-type": "application/problem+json",
      "cache-control": "no-store",
      ...(status === 401 && { "www-authenticate": 'Bearer realm="keytoll", error="invalid_token"' }),
      // The application's own CORS code never sees a refusal.
      ...(this.#options.passPreflights && { "access-control-allow-origin": "*" }),
      ...more,
    });
    const body = JSON.stringify({ type: "about:blank", title: TITLES[status], status, code, detail });
    return { kind: "denied", status, headers, body };
  }
}
