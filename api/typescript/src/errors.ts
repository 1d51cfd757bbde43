/** The base of every error from a call. None of them means that a request may pass. */
export class KeytollError extends Error {
  override name = "KeytollError";
}

/** An error that the API returned. Match on `code`, which is stable. */
export class ProblemError extends KeytollError {
  override name = "ProblemError";

  constructor(readonly status: number, readonly code: string, readonly detail: string, readonly reason?: string) {
    super(`${detail} (${status} ${code})`);
  }
}

/** No node answered, or what answered was not Keytoll. */
export class NoAnswerError extends KeytollError {
  override name = "NoAnswerError";
}

/**
 * A write that may or may not have taken effect. To finish a call that has an
 * idempotency key, repeat it with that key and these attempts.
 */
export class UnknownOutcomeError extends KeytollError {
  override name = "UnknownOutcomeError";

  constructor(readonly last: KeytollError, readonly idempotencyKey: string | undefined, readonly attempts: number) {
    super(`the change may or may not have been made: ${last.message}`, { cause: last });
  }
}

/** The caller went on as if a request had been admitted, and it was not. */
export class NotAdmittedError extends KeytollError {
  override name = "NotAdmittedError";
}
