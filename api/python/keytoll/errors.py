"""What a call raises. None of these means that a request may pass."""


class KeytollError(Exception):
    """The base of every error from a call."""


class ProblemError(KeytollError):
    """An error that the API returned. Match on code, which is stable."""

    def __init__(self, status: int, code: str, detail: str, reason: str | None = None) -> None:
        super().__init__(status, code, detail, reason)
        self.status = status
        self.code = code
        self.detail = detail
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.detail} ({self.status} {self.code})"


class NoAnswerError(KeytollError):
    """No node answered, or what answered was not Keytoll."""


class UnknownOutcomeError(KeytollError):
    """A write that may or may not have taken effect.

    To finish a call that has an idempotency key, repeat it with that key and these attempts.
    """

    def __init__(self, last: KeytollError, idempotency_key: str | None, attempts: int) -> None:
        super().__init__(last, idempotency_key, attempts)
        self.last = last
        self.idempotency_key = idempotency_key
        self.attempts = attempts

    def __str__(self) -> str:
        return f"the change may or may not have been made: {self.last}"


class NotAdmittedError(KeytollError):
    """The caller went on as if a request had been admitted, and it was not."""
