"""Holds that close themselves: at the reported amounts, or by a charge if they ran out first."""

import asyncio
import dataclasses
import threading
from collections.abc import Mapping
from datetime import UTC, datetime

from ._call import Call, one
from ._deciding import charge_key, end_hold, extension
from ._headers import seconds_in
from ._transport import Awaiting, Blocking
from ._wire import given
from .decisions import Balance, Decision, Hold, Identity, OnExpiry
from .errors import KeytollError, NotAdmittedError, ProblemError, UnknownOutcomeError


@dataclasses.dataclass(frozen=True)
class Estimate:
    cost: int | None
    units: Mapping[str, int] | None
    on_expiry: OnExpiry | None
    duration: str | None = None  # by which a middleware extends it


class Reporting:
    """A decision that was asked for with a hold. It is true only if the key may pass."""

    def __init__(self, decision: Decision, estimate: Estimate) -> None:
        self.decision = decision
        if terms := decision.hold and decision.hold.terms:
            estimate = Estimate(terms.cost, terms.units, terms.on_expiry, terms.hold)
        self._extended: Hold | None = None
        self._estimate = dataclasses.replace(estimate, units=dict(estimate.units or {}))
        self._lock = threading.Lock()  # a handler on asyncio may report from a worker thread
        self._cost: int | None = None
        self._units: dict[str, int] = {}
        self._tags: dict[str, str] = {}
        self._counts = self._ended = False

    def __bool__(self) -> bool:
        return self.decision.valid

    def report(
        self, *, cost: int | None = None, units: Mapping[str, int] | None = None, tags: Mapping[str, str] | None = None,
    ) -> bool:
        """Says what the work has really cost so far, and returns False if the hold is not open.

        Each amount replaces the last for its unit. One that is never reported stays at its estimate.
        Tags are gathered by name too.
        """
        for amount in [0 if cost is None else cost, *(units or {}).values()]:
            if type(amount) is not int or amount < 0:
                raise ValueError(f"an amount is a whole number from 0, not {amount!r}")
        for name, text in (tags or {}).items():
            if not isinstance(name, str) or not isinstance(text, str):
                raise ValueError(f"a tag's name and value are strings, not {name!r} and {text!r}")
        with self._lock:
            if self._ended or not self:
                return False
            self._counts = True
            self._cost = self._cost if cost is None else cost
            self._units.update(units or {})
            self._tags.update(tags or {})
            return True

    def _admitted(self) -> tuple[Identity, Hold]:
        if not self or self.decision.key is None or self.decision.hold is None:
            raise NotAdmittedError(f"the key was refused ({self.decision.code}): test the hold before entering it")
        return self.decision.key, self._extended or self.decision.hold

    def _enter(self) -> None:
        self._admitted()
        if self._ended:
            raise NotAdmittedError("the hold has ended")

    def _extension(self) -> tuple[float, Call[Hold]]:
        """The seconds between extensions, and their call. That is a third of the duration, so that one can fail."""
        duration = self._estimate.duration or ""
        return max(seconds_in(duration), 1) / 3, extension(self._admitted()[1].id, duration, one(Hold))

    def _ending(self, succeeded: bool, patient: bool) -> Call[Balance]:
        _, hold = self._admitted()
        with self._lock:
            self._ended, self._counts = True, self._counts or succeeded
        if self._counts:
            call = end_hold(hold.id, "close", given(cost=self._cost, units=self._units, tags=self._tags or None))
        else:
            call = end_hold(hold.id, "cancel", None)
        return dataclasses.replace(call, patient=patient)

    def _drop_refused_tags(self, error: KeytollError) -> bool:
        """Whether to end the hold again without its tags. They may be the caller's own words, and the amounts count."""
        problem = _problem_in(error)
        if problem is None or problem.status != 422 or not self._tags:
            return False
        self._tags = {}
        return True

    def _owed(self, error: KeytollError, patient: bool) -> Call[Balance] | None:
        """The true amounts less what the expiry has charged. It raises error unless that says the hold ran out."""
        key, hold = self._admitted()
        problem = _problem_in(error)
        if problem is None:
            raise error
        # The cluster forgets a hold ten minutes after it ran out.
        forgotten = problem.code == "not_found" and datetime.now(UTC) >= hold.expires_at
        if problem.reason != "hold_expired" and not forgotten:
            raise error
        estimated_cost = 1 if self._estimate.cost is None else self._estimate.cost
        estimated_units = self._estimate.units or {}
        charged = self._estimate.on_expiry != "cancel"
        cost = max((estimated_cost if self._cost is None else self._cost) - charged * estimated_cost, 0)
        units = {
            unit: owed for unit, amount in {**estimated_units, **self._units}.items()
            if (owed := amount - charged * estimated_units.get(unit, 0)) > 0
        }
        if not self._counts or not cost and not units:
            return None
        charge = charge_key(key.id, cost=cost, units=units, tags=self._tags or None, request_id=hold.id)
        return dataclasses.replace(charge, patient=patient)


def _problem_in(error: KeytollError) -> ProblemError | None:
    last = error.last if isinstance(error, UnknownOutcomeError) else error
    return last if isinstance(last, ProblemError) else None


def _is_ruling(error: KeytollError) -> bool:
    """Whether asking again would get the same error. The hold then runs out, and its end charges what is owed."""
    return isinstance(error, ProblemError) and error.status < 500 and error.status != 429


class OpenHold(Reporting):
    """Closes at the end of its `with` block. It is cancelled only if the block raises and nothing was reported."""

    def __init__(self, client: Blocking, decision: Decision, estimate: Estimate) -> None:
        super().__init__(decision, estimate)
        self._client, self._over = client, threading.Event()

    def __enter__(self) -> OpenHold:
        self._enter()
        return self

    def __exit__(self, raised: type[BaseException] | None, *_: object) -> None:
        self._settle(raised is None, patient=False)

    def _keep_open(self) -> None:
        def extend() -> None:
            pause, call = self._extension()
            while not self._over.wait(pause):
                try:
                    self._extended = self._client._run(call)
                except KeytollError as error:
                    if _is_ruling(error):
                        return

        threading.Thread(target=extend, name="keytoll-extend", daemon=True).start()

    def _settle(self, succeeded: bool, patient: bool) -> None:
        self._over.set()
        try:
            self._client._run(self._ending(succeeded, patient))
        except KeytollError as error:
            if self._drop_refused_tags(error):
                self._settle(succeeded, patient)
                raise
            if owed := self._owed(error, patient):
                self._client._run(owed)


class AsyncOpenHold(Reporting):
    """An OpenHold for `async with`."""

    def __init__(self, client: Awaiting, decision: Decision, estimate: Estimate) -> None:
        super().__init__(decision, estimate)
        self._client = client
        self._extending: asyncio.Task[None] | None = None

    async def __aenter__(self) -> AsyncOpenHold:
        self._enter()
        return self

    async def __aexit__(self, raised: type[BaseException] | None, *_: object) -> None:
        # Work that was done must count even if the task is cancelled.
        await asyncio.shield(self._settle(raised is None, patient=False))

    def _keep_open(self) -> None:
        async def extend() -> None:
            pause, call = self._extension()
            while not self._ended:
                await asyncio.sleep(pause)
                try:
                    extended = await self._client._run(call)
                    self._extended = extended
                except KeytollError as error:
                    if _is_ruling(error):
                        return

        self._extending = asyncio.create_task(extend())

    async def _settle(self, succeeded: bool, patient: bool) -> None:
        if self._extending is not None:
            self._extending.cancel()
        try:
            await self._client._run(self._ending(succeeded, patient))
        except KeytollError as error:
            if self._drop_refused_tags(error):
                await self._settle(succeeded, patient)
                raise
            if owed := self._owed(error, patient):
                await self._client._run(owed)
