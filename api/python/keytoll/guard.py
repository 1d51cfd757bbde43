"""What a middleware asks of a request, and what it gives the handler."""

import enum
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from .decisions import Decision, Identity, OnExpiry
from .errors import NotAdmittedError
from .holds import Reporting

ACCESS = "keytoll.access"  # the entry in an ASGI scope or a WSGI environ


@dataclass(frozen=True, kw_only=True)
class Guard:
    """The default admits any valid key of the keyspace default, at a cost of 1."""

    keyspace: str = "default"
    scopes: Sequence[str] = ()
    cost: int | None = None
    units: Mapping[str, int] | None = None
    hold: str | None = None  # such as "5m": the cost and units are then an estimate, held until the handler ends
    on_expiry: OnExpiry | None = None
    headers: Sequence[str] = ()  # default: Authorization, and in the keyspace default also X-API-Key
    client_ip: str | None = None  # default: the connection's peer
    pass_preflights: bool = False
    gate: str | None = None  # asks what that gate and its routes ask, in place of keyspace, scopes, units and hold
    adopt: bool = False  # behind a gateway: checks no key, believes X-Key-*, and takes over the hold in X-Key-Hold

    def __post_init__(self) -> None:
        if isinstance(self.scopes, str) or isinstance(self.headers, str):
            raise TypeError("scopes and headers are lists, not strings")


class Unguarded(enum.Enum):
    """What a function returns in place of a Guard for an open route. It is not None, which a slip can return."""

    UNGUARDED = enum.auto()


UNGUARDED = Unguarded.UNGUARDED


@dataclass(frozen=True, kw_only=True)
class RequestInfo:
    """A request, whichever server it came through."""

    method: str
    path: str
    query: str = field(repr=False)
    headers: Sequence[tuple[str, str]] = field(repr=False)  # names are in lower case
    peer: str | None

    def header(self, name: str) -> str | None:
        """The header's values, joined by commas."""
        return ", ".join(value for found, value in self.headers if found == name.lower()) or None


Policy = Guard | Callable[[RequestInfo], Guard | Unguarded]
OnError = Callable[[RequestInfo, Exception], None]


def log_error(request: RequestInfo, error: Exception) -> None:
    logging.getLogger("keytoll").error("a call to Keytoll failed: %s", error)


@dataclass(frozen=True)
class Access:
    """What a handler knows of an admitted request."""

    key: Identity
    decision: Decision
    _hold: Reporting | None = field(default=None, repr=False)

    def report(
        self, *, cost: int | None = None, units: Mapping[str, int] | None = None, tags: Mapping[str, str] | None = None,
    ) -> bool:
        """Says what the request has really cost so far, and returns False if it has no open hold."""
        return self._hold is not None and self._hold.report(cost=cost, units=units, tags=tags)


def access_of(request: Mapping[str, object]) -> Access:
    """Takes an ASGI scope, a Starlette request or a WSGI environ. It raises NotAdmittedError if no key was checked."""
    access = request.get(ACCESS)
    if not isinstance(access, Access):
        raise NotAdmittedError("no key was checked for this request")
    return access
