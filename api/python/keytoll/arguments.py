# Code generated from /openapi.json by `make generate-clients`. DO NOT EDIT.
"""The keyword arguments of the clients' methods."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Required, TypedDict

from .records import (
    Cycle, KeyStatus, Limit, Metadata, OnExpiry,
)


class Amounts(TypedDict, total=False):
    """What a request really cost. An amount that is left out stays at its estimate."""

    #: The amount of requests.
    cost: int | None
    #: Up to 8 short pairs, which go only to the decision log.
    tags: Mapping[str, str] | None
    #: A unit that the estimate did not name counts in full.
    units: Mapping[str, int] | None


class Charge(TypedDict, total=False):
    """Work that is done and had no hold. Each amount is 0 by default."""

    #: The amount of requests. Default 0.
    cost: int | None
    #: A repeat for the same key within 10 minutes counts nothing more.
    request_id: str | None
    #: Up to 8 short pairs, which go only to the decision log.
    tags: Mapping[str, str] | None
    units: Mapping[str, int] | None


class Extension(TypedDict, total=False):
    """A hold's new end."""

    #: Left out, it stays as it is.
    on_expiry: OnExpiry | None


class KeyChange(TypedDict, total=False):
    """A field that is left out stays as it is, and None clears one."""

    allowed_ips: Sequence[str] | None
    #: It cannot be cleared, so null is refused.
    enabled: bool
    expires_at: datetime | None
    limits: Sequence[Limit] | None
    metadata: Metadata | None
    name: str | None
    owner: str | None
    scopes: Sequence[str] | None
    tier: str | None


class KeyFilter(TypedDict, total=False):
    keyspace: str | None
    owner: str | None
    #: Part of a name, the start of a prefix, or an id.
    q: str | None
    status: KeyStatus | None


class LimitRequest(TypedDict, total=False):
    """Counts against a limit that belongs to no key."""

    limit: Required[int]
    #: A duration from 1s to 24h, or day, which slides too.
    window: Required[str]
    #: Default 1.
    cost: int | None


class NewKey(TypedDict, total=False):
    """A key to create."""

    #: IPv4 and IPv6 addresses or CIDR ranges.
    allowed_ips: Sequence[str] | None
    expires_at: datetime | None
    keyspace: str | None
    #: Each replaces the tier's limit of the same name.
    limits: Sequence[Limit] | None
    metadata: Metadata | None
    name: str | None
    owner: str | None
    scopes: Sequence[str] | None
    tier: str | None


class NewPack(TypedDict, total=False):
    """An extra amount on one of an owner's quotas."""

    #: The name of a quota of the owner or its tier.
    limit: Required[str]
    amount: Required[int]
    expires_at: datetime | None


class OwnerChange(TypedDict, total=False):
    """A field that is left out stays as it is, and None clears one."""

    #: When quotas and statements turn. Left out, it keeps its value.
    cycle: Cycle | None
    #: It cannot be cleared, so null is refused.
    enabled: bool
    limits: Sequence[Limit] | None
    metadata: Metadata | None
    parent: str | None
    tier: str | None


class OwnerFilter(TypedDict, total=False):
    #: A whole name.
    owner: str | None
    #: Only this owner's children.
    parent: str | None
    #: Part of a name.
    q: str | None
    #: Its own, or else the keyspace's defaultOwnerTier.
    tier: str | None


class OwnerInput(TypedDict, total=False):
    """An owner's settings. None clears a field."""

    #: When quotas and statements turn. Left out, it keeps its value.
    cycle: Cycle | None
    #: Default true.
    enabled: bool
    limits: Sequence[Limit] | None
    metadata: Metadata | None
    #: The owner above it, whose limits its keys must fit too. Left out, it keeps its value.
    parent: str | None
    #: All of its keys share this tier's limits. Left out, it keeps its value.
    tier: str | None


class Reset(TypedDict, total=False):
    """Names the limits to reset."""

    #: Only these, by name. Left out, all.
    limits: Sequence[str] | None


class Rotation(TypedDict, total=False):
    """Asks for a new secret."""

    #: How long the old secret goes on working, such as 24h. Default: not at all.
    grace: str | None


class StatementFilter(TypedDict, total=False):
    keyspace: str | None
    #: Such as 2026-11: those that start in it, in their cycle's zone.
    month: str | None
    owner: str | None


class VerifyRequest(TypedDict, total=False):
    """Asks whether a key may pass."""

    #: Default 1. A cost of 0 spends nothing and answers as 1 would.
    cost: int | None
    #: Ask what this gate asks, in place of keyspace, scopes, units, hold and onExpiry. A cost replaces the gate's, and
    #: with 0 nothing is spent or held.
    gate: str | None
    #: Set the amounts aside as an estimate for this long, from 1s to 1h, until the hold is closed.
    hold: str | None
    #: The caller's address, for keys with allowedIps.
    ip: str | None
    #: Default: default.
    keyspace: str | None
    #: The request's method, for a gate that has routes.
    method: str | None
    #: The values of its X-HTTP-Method-Override, X-HTTP-Method and X-Method-Override headers.
    method_overrides: Sequence[str] | None
    #: What becomes of a hold that is not closed in time. Default: charge.
    on_expiry: OnExpiry | None
    #: The request's other credentials. Whichever of these and key is a key of the keyspace is checked. If two are, or
    #: there are over 4 in all, the code is not_found.
    other_keys: Sequence[str] | None
    #: The request's path and query as they were sent, not decoded.
    path: str | None
    #: A repeat for the same key within 10 minutes spends nothing more. Never use an id that the customer chose.
    request_id: str | None
    #: The key must hold all of them.
    scopes: Sequence[str] | None
    #: Up to 8 short pairs, which go only to the decision log.
    tags: Mapping[str, str] | None
    #: Amounts of declared units. A limit with a unit applies only if that is named here.
    units: Mapping[str, int] | None
