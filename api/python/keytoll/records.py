# Code generated from /openapi.json by `make generate-clients`. DO NOT EDIT.
"""What the API answers, and the parts that requests share with that."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from datetime import date, datetime
from typing import Literal

Metadata = Mapping[str, object]  # any JSON object

# A later release may add values.
Code = Literal[
    "not_found", "revoked", "expired", "disabled", "forbidden_ip", "insufficient_scope", "quota_exceeded",
    "rate_limited", "valid", "unknown_route",
]
KeyStatus = Literal[
    "active", "disabled", "expired", "revoked",
]
OnExpiry = Literal[
    "charge", "cancel",
]
PackStatus = Literal[
    "active", "spent", "expired", "void",
]


@dataclass(frozen=True, kw_only=True)
class LimitStatus:
    """One limit after a decision."""

    name: str
    limit: int
    remaining: int
    #: Null for credits, which never reset.
    reset_at: datetime | None
    window: str
    #: Left out unless it is false.
    enforce: bool = True
    #: Whose it is, if it is shared: the key's owner, or one above.
    owner: str | None = None
    #: The limit is an owner's.
    shared: bool = False
    #: Left out for requests.
    unit: str = "requests"


@dataclass(frozen=True, kw_only=True)
class Balance:
    """A key's limits after a close, a cancel or a charge."""

    limits: list[LimitStatus]
    #: The charge's requestId was counted before.
    repeat: bool = False


@dataclass(frozen=True, kw_only=True)
class Cycle:
    """When quotas and statements turn."""

    #: Any time at which a period begins. Default: midnight, Monday, the 1st and 1 January.
    anchor: datetime | None = None
    #: An IANA name. Default: UTC.
    timezone: str | None = None


@dataclass(frozen=True, kw_only=True)
class Identity:
    """What a decision tells about its key."""

    id: str
    keyspace: str
    name: str | None
    owner: str | None
    #: The key's, or else its owner's.
    tier: str | None
    #: As given to the key. See effectiveScopes.
    scopes: list[str]
    metadata: Metadata
    expires_at: datetime | None
    #: With implied scopes spelled out; left out when that adds none.
    effective_scopes: list[str] | None = None
    #: The owners above its own, nearest first.
    parents: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class HoldTerms:
    """A hold's estimate, and how it ends."""

    cost: int
    #: The duration that it was last given.
    hold: str
    on_expiry: OnExpiry
    units: dict[str, int] | None = None


@dataclass(frozen=True, kw_only=True)
class Hold:
    """An estimate that is set aside until it is closed or cancelled."""

    id: str
    expires_at: datetime
    #: Given for a gate's hold and after an extension, since the caller did not choose them all.
    terms: HoldTerms | None = None


@dataclass(frozen=True, kw_only=True)
class Route:
    """The route of a gate that a request matched. What it leaves out is the gate's."""

    #: {x} is one segment, and a last {x...} is any number of them, none included.
    path: str
    cost: int | None = None
    #: From 1s to 1h, or 0s for none.
    hold: str | None = None
    #: Default: any. GET also matches HEAD.
    methods: list[str] | None = None
    on_expiry: OnExpiry | None = None
    #: Pass with no key, and count nothing.
    public: bool = False
    #: Left out, this and the next four are the gate's.
    scopes: list[str] | None = None
    units: dict[str, int] | None = None


@dataclass(frozen=True, kw_only=True)
class Decision:
    """Whether a key may pass. On a public route it is valid, and has no key."""

    valid: bool
    code: Code
    #: Whole seconds until the request could pass.
    retry_after: int | None
    #: Null when the key was not found, or was not read: on a public or an unknown route.
    key: Identity | None
    limits: list[LimitStatus]
    #: Why the key was refused.
    detail: str = ""
    hold: Hold | None = None
    #: The place in limits, from 0, of the one that retryAfter comes from.
    refused_by: int | None = None
    #: The requestId was admitted before, and nothing more was spent.
    repeat: bool = False
    #: The gate's route that matched.
    route: Route | None = None
    #: The node had no lease and answered from what it knew.
    stale: bool = False

    def __bool__(self) -> bool:
        return self.valid


@dataclass(frozen=True, kw_only=True)
class Erased:
    #: The random name that its statements now have. Keytoll keeps no link to the old one.
    erased_as: str
    #: How many keys it had, revoked ones included.
    keys: int


@dataclass(frozen=True, kw_only=True)
class Excess:
    """How far a quota went past its own amount."""

    #: What packs paid.
    packs: int
    #: What nothing paid.
    over: int


@dataclass(frozen=True, kw_only=True)
class HistoryDay:
    """One UTC day's requests."""

    #: By unit. The cost counts as requests.
    used: dict[str, int]
    #: By code.
    refusals: dict[str, int]
    date: date
    admitted: int
    refused: int
    #: Admitted requests that a limit which is not enforced would have refused. Left out for none.
    would_refuse: int | None = None


@dataclass(frozen=True)
class Limit:
    """A quota, a rate limit or a bound on open holds. In an answer, a field that is left out has its default."""

    name: str
    limit: int
    #: day, week, month, year, total, concurrent, or a duration from 1s to 1h.
    window: str
    #: What it counts. Default: requests. Left out, it comes from the limit that this replaces, which may be the tier's.
    unit: str | None = None
    #: With false it counts and alerts, but never refuses. Left out, it comes from the limit that this replaces, which
    #: may be the tier's.
    enforce: bool | None = None
    #: Percentages of a quota at which there is an event. Left out, it comes from the limit that this replaces, which
    #: may be the tier's.
    alert_at: list[int] | None = None
    _: KW_ONLY
    #: There is an event when less than this remains of a quota. Left out, it comes from the limit that this replaces,
    #: which may be the tier's.
    alert_below: int | None = None


@dataclass(frozen=True, kw_only=True)
class Usage:
    """How much of a limit's current window is gone."""

    name: str
    #: With what packs have paid in this period, and what they still hold.
    limit: int
    #: What was admitted.
    used: int
    #: Allowance that went down with a node's machine. It counts against the limit.
    lost: int
    remaining: int
    reset_at: datetime | None
    window: str
    #: Left out unless it is false.
    enforce: bool = True
    #: What open holds have set aside. It is not in used, and it is taken off remaining.
    held: int = 0
    #: In a key's ownerUsage: whose limit it is.
    owner: str | None = None
    #: What packs still hold. It is part of limit.
    packs: int = 0
    #: What a request needed that was refused although something is left. Left out once it would fit, or a smaller one
    #: has passed.
    too_little_for: int = 0
    #: Left out for requests.
    unit: str = "requests"


@dataclass(frozen=True, kw_only=True)
class Refusal:
    """Why a request was refused."""

    at: datetime
    code: str
    #: Null for a call to /v1/verify.
    gate: str | None
    #: The name of the limit that refused, if one did.
    limit: str | None


@dataclass(frozen=True, kw_only=True)
class Key:
    """A key's record. It never holds the secret."""

    id: str
    keyspace: str
    prefix: str
    name: str | None
    owner: str | None
    tier: str | None
    limits: list[Limit]
    scopes: list[str]
    metadata: Metadata
    allowed_ips: list[str]
    enabled: bool
    status: KeyStatus
    created_at: datetime
    created_by: str
    expires_at: datetime | None
    revoked_at: datetime | None
    last_used_at: datetime | None
    usage: list[Usage]
    #: When the last secret that was rotated out stops working. Left out unless one is still in its grace.
    grace_ends_at: datetime | None = None
    last_refusal: Refusal | None = None
    #: The limits that it shares with its owner's other keys.
    owner_usage: list[Usage] = field(default_factory=list)
    #: From the header, so empty in a list.
    etag: str = ""


@dataclass(frozen=True, kw_only=True)
class IssuedKey(Key):
    """A record with its secret, in key, which is shown this once."""

    key: str = field(repr=False)


@dataclass(frozen=True, kw_only=True)
class LimitResult:
    """The state of a limit that belongs to no key."""

    allowed: bool
    limit: int
    remaining: int
    reset_at: datetime
    retry_after: int | None
    stale: bool = False

    def __bool__(self) -> bool:
        return self.allowed


@dataclass(frozen=True, kw_only=True)
class OwnUsage:
    """What a key's holder may know of the key. It may lag by seconds."""

    id: str
    name: str | None
    expires_at: datetime | None
    scopes: list[str]
    #: The key's own limits.
    usage: list[Usage]
    #: The limits of its owner and of every owner above, nearest first.
    owner_usage: list[Usage]
    #: The key's requests by UTC day, oldest first.
    history: list[HistoryDay]


@dataclass(frozen=True, kw_only=True)
class Owner:
    """What all of one owner's keys share."""

    keyspace: str
    owner: str
    limits: list[Limit]
    #: Default true.
    enabled: bool
    #: When quotas and statements turn. Left out, it keeps its value.
    cycle: Cycle | None = None
    #: In a list: how many active keys it has.
    keys: int | None = None
    metadata: Metadata = field(default_factory=dict)
    #: The owner above it, whose limits its keys must fit too. Left out, it keeps its value.
    parent: str | None = None
    #: All of its keys share this tier's limits. Left out, it keeps its value.
    tier: str | None = None
    usage: list[Usage] = field(default_factory=list)
    #: From the header, so empty in a list.
    etag: str = ""


@dataclass(frozen=True, kw_only=True)
class Pack:
    """An extra amount on a quota, spent once the period's own is gone."""

    id: str
    limit: str
    amount: int
    #: What it has paid.
    used: int
    #: 0 unless it is active.
    remaining: int
    status: PackStatus
    created_at: datetime
    expires_at: datetime | None
    #: Allowance that went down with a node's machine.
    lost: int = 0
    #: Left out for requests.
    unit: str = "requests"


@dataclass(frozen=True, kw_only=True)
class Revoked:
    """How many keys a call revoked."""

    revoked: int


@dataclass(frozen=True, kw_only=True)
class TierFrom:
    """A tier that an owner had from some time."""

    #: Null from when it had none.
    tier: str | None
    from_: datetime


@dataclass(frozen=True, kw_only=True)
class Statement:
    """The traffic of an owner and all below it, in one month of its cycle."""

    keyspace: str
    #: Null for the keyspace's keys that have none.
    owner: str | None
    tiers: list[TierFrom]
    #: The owner's, as it is now.
    metadata: Metadata
    start: datetime
    end: datetime
    #: It will never change again.
    final: bool
    admitted: int
    refused: int
    #: By unit. The cost counts as requests.
    used: dict[str, int]
    #: By name, each of the owner's quotas that went past its own amount.
    limits: dict[str, Excess] = field(default_factory=dict)
    #: The owner above it during this statement, whose statements count this traffic too.
    parent: str | None = None
