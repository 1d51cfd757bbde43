import { cancelCall, chargeCall, closeCall, extendCall } from "./call.js";
import type { Decision, VerifyRequest } from "./decisions.js";
import { NotAdmittedError, ProblemError, UnknownOutcomeError } from "./errors.js";
import { secondsIn } from "./headers.js";
import type { Amounts, Hold } from "./records.js";
import type { Transport } from "./transport.js";

/** Lets the middleware in this package end a hold. */
export const settle = Symbol("settle");
/** Lets it extend one until then. */
export const keepOpen = Symbol("keepOpen");

/** A decision that was asked for with a hold. It closes at the reported amounts, or charges them if it ran out. */
export class OpenHold {
  readonly #transport: Transport;
  readonly #estimate: Required<Omit<Amounts, "tags">>;
  readonly #chargedOnExpiry: boolean;
  #actual: Amounts | undefined;
  #ended = false;
  #extended: Hold | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(transport: Transport, readonly decision: Decision, asked: Omit<VerifyRequest, "key">) {
    const request = decision.hold?.terms ?? asked;
    this.#transport = transport;
    this.#estimate = { cost: request.cost ?? 1, units: { ...request.units } };
    this.#chargedOnExpiry = request.onExpiry !== "cancel";
  }

  /**
   * Says what the work has really cost so far, and returns false if the hold is not open. Each
   * amount replaces the last for its unit. One that is never reported stays at its estimate.
   * Tags are gathered by name too.
   */
  report({ cost, units = {}, tags }: Amounts): boolean {
    for (const amount of [cost ?? 0, ...Object.values(units)]) {
      if (!Number.isSafeInteger(amount) || amount < 0) {
        throw new TypeError(`an amount is a whole number from 0, not ${amount}`);
      }
    }
    if (this.#ended || !this.decision.valid) return false;
    const before = this.#actual;
    this.#actual = {
      cost: cost ?? before?.cost, units: { ...before?.units, ...units }, tags: tags ? { ...before?.tags, ...tags } : before?.tags,
    };
    return true;
  }

  /** Does the work and closes the hold. It is cancelled only if the work throws and nothing was reported. */
  async run<T>(work: () => T | Promise<T>): Promise<T> {
    this.#open();
    let succeeded = false;
    try {
      const result = await work();
      succeeded = true;
      return result;
    } finally {
      await this[settle](succeeded, false);
    }
  }

  /** Extends the hold at each third of its duration, so that one extension can fail. */
  [keepOpen](duration: string): void {
    if (this.#ended) return;
    const [, { id }] = this.#open();
    const extend = async (): Promise<void> => {
      try {
        this.#extended = await this.#transport.run<Hold>(extendCall(id, { hold: duration }));
      } catch (error) {
        // If the cluster refuses, the hold runs out, and its end charges what is owed.
        if (error instanceof ProblemError && error.status < 500 && error.status !== 429) return;
      }
      this[keepOpen](duration);
    };
    this.#timer = setTimeout(extend, Math.max(secondsIn(duration), 1) * 1000 / 3);
    (this.#timer as { unref?: () => void }).unref?.(); // it must not keep Node running
  }

  async [settle](succeeded: boolean, patient: boolean): Promise<void> {
    const [keyId, hold] = this.#open();
    this.#ended = true;
    clearTimeout(this.#timer);
    const actual = this.#actual ?? (succeeded ? {} : undefined);
    try {
      await this.#end(keyId, hold, actual, patient);
    } catch (error) {
      // The amounts must count even if the cluster refuses the tags, which may be the caller's own words.
      if (actual?.tags && problemIn(error)?.status === 422) await this.#end(keyId, hold, { ...actual, tags: undefined }, patient);
      throw error;
    }
  }

  async #end(keyId: string, hold: Hold, actual: Amounts | undefined, patient: boolean): Promise<void> {
    try {
      await this.#transport.run({ ...(actual ? closeCall(hold.id, actual) : cancelCall(hold.id)), patient });
    } catch (error) {
      if (!ranOut(error, hold)) throw error;
      const owed = actual && this.#owed(actual);
      if (owed) await this.#transport.run({ ...chargeCall(keyId, { ...owed, tags: actual.tags, requestId: hold.id }), patient });
    }
  }

  #open(): [keyId: string, hold: Hold] {
    const { decision } = this;
    if (!decision.valid || !decision.hold) {
      throw new NotAdmittedError(`the key was refused (${decision.code}): test the decision before the work`);
    }
    if (this.#ended) throw new NotAdmittedError("the hold has ended");
    return [decision.key.id, this.#extended ?? decision.hold];
  }

  /** The true amounts less what the expiry has charged, if that leaves anything. */
  #owed(actual: Amounts): Amounts | undefined {
    const estimate = this.#estimate;
    const charged = new Map(this.#chargedOnExpiry ? Object.entries(estimate.units) : []);
    const cost = Math.max((actual.cost ?? estimate.cost) - (this.#chargedOnExpiry ? estimate.cost : 0), 0);
    const units = Object.entries({ ...estimate.units, ...actual.units })
      .map(([unit, amount]) => [unit, amount - (charged.get(unit) ?? 0)] as const)
      .filter(([, amount]) => amount > 0);
    return cost > 0 || units.length > 0 ? { cost, units: Object.fromEntries(units) } : undefined;
  }
}

function problemIn(error: unknown): ProblemError | undefined {
  const last = error instanceof UnknownOutcomeError ? error.last : error;
  return last instanceof ProblemError ? last : undefined;
}

function ranOut(error: unknown, hold: Hold): boolean {
  const problem = problemIn(error);
  if (!problem) return false;
  // The cluster forgets a hold ten minutes after it ran out.
  const forgotten = problem.code === "not_found" && Date.now() >= Date.parse(hold.expiresAt);
  return forgotten || problem.reason === "hold_expired";
}
