"""Holds that close themselves: at the reported amounts, or by a charge if they ran out first."""

import asyncio
import dataclasses
import threading
from collections.abc import Mapping
from datetime import datetime, timezone

from ._call import Call
from ._deciding import charge_key, end_hold
from ._transport import Awaiting, Blocking
from ._wire import given
from .decisions import Balance, Decision, Hold, Identity, OnExpiry
from .errors import KeytollError, NotAdmittedError, ProblemError, UnknownOutcomeError


@dataclasses.dataclass(frozen=True)
class Estimate:
    cost: int | None
    units: Mapping[str, int] | None
    on_expiry: OnExpiry | None


class Reporting:
    """A decision that was asked for with a hold. It is true only if the key may pass."""

    def __init__(self, decision: Decision, estimate: Estimate) -> None:
        self.decision = decision
        self._estimate = dataclasses.replace(estimate, units=dict(estimate.units or {}))
        self._lock = threading.Lock()  # a handler on asyncio may report from a worker thread
        self._cost: int | None = None
        self._units: dict[str, int] = {}
        self._counts = self._ended = False

    def __bool__(self) -> bool:
        return self.decision.valid

    def report(self, *, cost: int | None = None, units: Mapping[str, int] | None = None) -> bool:
        """Says what the work has really cost so far, and returns False if the hold is not open.

        Each amount replaces the last for its unit. One that is never reported stays at its estimate.
        """
        for amount in [0 if cost is None else cost, *(units or {}).values()]:
            if type(amount) is not int or amount < 0:
                raise ValueError(f"an amount is a whole number from 0, not {amount!r}")
        with self._lock:
            if self._ended or not self:
                return False
            self._counts = True
            self._cost = self._cost if cost is None else cost
            self._units.update(units or {})
            return True

    def _admitted(self) -> tuple[Identity, Hold]:
        if not self or self.decision.key is None or self.decision.hold is None:
            raise NotAdmittedError(f"the key was refused ({self.decision.code}): test the hold before entering it")
        return self.decision.key, self.decision.hold

    def _enter(self) -> None:
        self._admitted()
        if self._ended:
            raise NotAdmittedError("the hold has ended")

    def _ending(self, succeeded: bool, patient: bool) -> Call[Balance]:
        _, hold = self._admitted()
        with self._lock:
            self._ended, self._counts = True, self._counts or succeeded
        if self._counts:
            call = end_hold(hold.id, "close", given(cost=self._cost, units=self._units))
        else:
            call = end_hold(hold.id, "cancel", None)
        return dataclasses.replace(call, patient=patient)

    def _owed(self, error: KeytollError, patient: bool) -> Call[Balance] | None:
        """The true amounts less what the expiry has charged. It raises error unless that says the hold ran out."""
        key, hold = self._admitted()
        problem = error.last if isinstance(error, UnknownOutcomeError) else error
        if not isinstance(problem, ProblemError):
            raise error
        # The cluster forgets a hold ten minutes after it ran out.
        forgotten = problem.code == "not_found" and datetime.now(timezone.utc) >= hold.expires_at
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
        return dataclasses.replace(charge_key(key.id, cost, units, hold.id), patient=patient)


class OpenHold(Reporting):
    """Closes at the end of its `with` block. It is cancelled only if the block raises and nothing was reported."""

    def __init__(self, client: Blocking, decision: Decision, estimate: Estimate) -> None:
        super().__init__(decision, estimate)
        self._client = client

    def __enter__(self) -> "OpenHold":
        self._enter()
        return self

    def __exit__(self, raised: type[BaseException] | None, *_: object) -> None:
        self._settle(raised is None, patient=False)

    def _settle(self, succeeded: bool, patient: bool) -> None:
        try:
            self._client._run(self._ending(succeeded, patient))
        except KeytollError as error:
            if owed := self._owed(error, patient):
                self._client._run(owed)


class AsyncOpenHold(Reporting):
    """An OpenHold for `async with`."""

    def __init__(self, client: Awaiting, decision: Decision, estimate: Estimate) -> None:
        super().__init__(decision, estimate)
        self._client = client

    async def __aenter__(self) -> "AsyncOpenHold":
        self._enter()
        return self

    async def __aexit__(self, raised: type[BaseException] | None, *_: object) -> None:
        # Work that was done must count even if the task is cancelled.
        await asyncio.shield(self._settle(raised is None, patient=False))

    async def _settle(self, succeeded: bool, patient: bool) -> None:
        try:
            await self._client._run(self._ending(succeeded, patient))
        except KeytollError as error:
            if owed := self._owed(error, patient):
                await self._client._run(owed)
