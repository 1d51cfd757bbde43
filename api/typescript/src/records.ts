// Code generated from /openapi.json by `make generate-clients`. DO NOT EDIT.

/** RFC 3339, such as 2026-05-15T10:00:00.000Z. */
export type Time = string;
export type Metadata = Record<string, unknown>;
/** Amounts, by unit. */
export type Units = Record<string, number>;

// A later release may add values.
export type Code =
  "not_found" | "revoked" | "expired" | "disabled" | "forbidden_ip" | "insufficient_scope" | "quota_exceeded" |
  "rate_limited" | "valid" | "unknown_route";
export type KeyStatus =
  "active" | "disabled" | "expired" | "revoked";
export type OnExpiry =
  "charge" | "cancel";
export type PackStatus =
  "active" | "spent" | "expired" | "void";

/** What a request really cost. An amount that is left out stays at its estimate. */
export interface Amounts {
  /** The amount of requests. */
  cost?: number;
  /** Up to 8 short pairs, which go only to the decision log. */
  tags?: Record<string, string>;
  /** A unit that the estimate did not name counts in full. */
  units?: Record<string, number>;
}

/** One limit after a decision. */
export interface LimitStatus {
  name: string;
  limit: number;
  remaining: number;
  /** Null for credits, which never reset. */
  resetAt: Time | null;
  window: string;
  /** Left out unless it is false. */
  enforce?: boolean;
  /** Whose it is, if it is shared: the key's owner, or one above. */
  owner?: string;
  /** The limit is an owner's. */
  shared?: boolean;
  /** Left out for requests. */
  unit?: string;
}

/** A key's limits after a close, a cancel or a charge. */
export interface Balance {
  limits: LimitStatus[];
  /** The charge's requestId was counted before. */
  repeat?: boolean;
}

/** Work that is done and had no hold. Each amount is 0 by default. */
export interface Charge {
  /** The amount of requests. Default 0. */
  cost?: number;
  /** A repeat for the same key within 10 minutes counts nothing more. */
  requestId?: string;
  /** Up to 8 short pairs, which go only to the decision log. */
  tags?: Record<string, string>;
  units?: Record<string, number>;
}

/** When quotas and statements turn. */
export interface Cycle {
  /** Any time at which a period begins. Default: midnight, Monday, the 1st and 1 January. */
  anchor?: Time;
  /** An IANA name. Default: UTC. */
  timezone?: string;
}

/** What a decision tells about its key. */
export interface Identity {
  id: string;
  keyspace: string;
  name: string | null;
  owner: string | null;
  /** The key's, or else its owner's. */
  tier: string | null;
  /** As given to the key. See effectiveScopes. */
  scopes: string[];
  metadata: Metadata;
  expiresAt: Time | null;
  /** With implied scopes spelled out; left out when that adds none. */
  effectiveScopes?: string[];
  /** The owners above its own, nearest first. */
  parents?: string[];
}

/** A hold's estimate, and how it ends. */
export interface HoldTerms {
  cost: number;
  /** The duration that it was last given. */
  hold: string;
  onExpiry: OnExpiry;
  units?: Record<string, number>;
}

/** An estimate that is set aside until it is closed or cancelled. */
export interface Hold {
  id: string;
  expiresAt: Time;
  /** Given for a gate's hold and after an extension, since the caller did not choose them all. */
  terms?: HoldTerms;
}

/** The route of a gate that a request matched. What it leaves out is the gate's. */
export interface Route {
  /** {x} is one segment, and a last {x...} is any number of them, none included. */
  path: string;
  cost?: number;
  /** From 1s to 1h, or 0s for none. */
  hold?: string;
  /** Default: any. GET also matches HEAD. */
  methods?: string[];
  onExpiry?: OnExpiry;
  /** Pass with no key, and count nothing. */
  public?: boolean;
  /** Left out, this and the next four are the gate's. */
  scopes?: string[];
  units?: Record<string, number>;
}

/** Whether a key may pass. On a public route it is valid, and has no key. */
export interface DecisionFields {
  valid: boolean;
  code: Code;
  /** Whole seconds until the request could pass. */
  retryAfter: number | null;
  /** Null when the key was not found, or was not read: on a public or an unknown route. */
  key: Identity | null;
  limits: LimitStatus[];
  /** Why the key was refused. */
  detail?: string;
  hold?: Hold;
  /** The place in limits, from 0, of the one that retryAfter comes from. */
  refusedBy?: number;
  /** The requestId was admitted before, and nothing more was spent. */
  repeat?: boolean;
  /** The gate's route that matched. */
  route?: Route;
  /** The node had no lease and answered from what it knew. */
  stale?: boolean;
}

export interface Erased {
  /** The random name that its statements now have. Keytoll keeps no link to the old one. */
  erasedAs: string;
  /** How many keys it had, revoked ones included. */
  keys: number;
}

/** How far a quota went past its own amount. */
export interface Excess {
  /** What packs paid. */
  packs: number;
  /** What nothing paid. */
  over: number;
}

/** A hold's new end. */
export interface Extension {
  /** How long it lasts from now, from 1s to 6h. It ends 6 hours after it was taken at the latest. */
  hold: string;
  /** Left out, it stays as it is. */
  onExpiry?: OnExpiry;
}

/** One UTC day's requests. */
export interface HistoryDay {
  /** By unit. The cost counts as requests. */
  used: Record<string, number>;
  /** By code. */
  refusals: Record<string, number>;
  date: string;
  admitted: number;
  refused: number;
  /** Admitted requests that a limit which is not enforced would have refused. Left out for none. */
  wouldRefuse?: number;
}

/** A quota, a rate limit or a bound on open holds. In an answer, a field that is left out has its default. */
export interface Limit {
  name: string;
  limit: number;
  /** day, week, month, year, total, concurrent, or a duration from 1s to 1h. */
  window: string;
  /**
   * What it counts. Default: requests. Left out, it comes from the limit that this replaces, which may be the tier's.
   */
  unit?: string;
  /**
   * With false it counts and alerts, but never refuses. Left out, it comes from the limit that this replaces, which may
   * be the tier's.
   */
  enforce?: boolean;
  /**
   * Percentages of a quota at which there is an event. Left out, it comes from the limit that this replaces, which may
   * be the tier's.
   */
  alertAt?: number[];
  /**
   * There is an event when less than this remains of a quota. Left out, it comes from the limit that this replaces,
   * which may be the tier's.
   */
  alertBelow?: number;
}

/** How much of a limit's current window is gone. */
export interface Usage {
  name: string;
  /** With what packs have paid in this period, and what they still hold. */
  limit: number;
  /** What was admitted. */
  used: number;
  /** Allowance that went down with a node's machine. It counts against the limit. */
  lost: number;
  remaining: number;
  resetAt: Time | null;
  window: string;
  /** Left out unless it is false. */
  enforce?: boolean;
  /** What open holds have set aside. It is not in used, and it is taken off remaining. */
  held?: number;
  /** In a key's ownerUsage: whose limit it is. */
  owner?: string;
  /** What packs still hold. It is part of limit. */
  packs?: number;
  /**
   * What a request needed that was refused although something is left. Left out once it would fit, or a smaller one has
   * passed.
   */
  tooLittleFor?: number;
  /** Left out for requests. */
  unit?: string;
}

/** Why a request was refused. */
export interface Refusal {
  at: Time;
  code: string;
  /** Null for a call to /v1/verify. */
  gate: string | null;
  /** The name of the limit that refused, if one did. */
  limit: string | null;
}

/** A key's record. It never holds the secret. */
export interface Key {
  id: string;
  keyspace: string;
  prefix: string;
  name: string | null;
  owner: string | null;
  tier: string | null;
  limits: Limit[];
  scopes: string[];
  metadata: Metadata;
  allowedIps: string[];
  enabled: boolean;
  status: KeyStatus;
  createdAt: Time;
  createdBy: string;
  expiresAt: Time | null;
  revokedAt: Time | null;
  lastUsedAt: Time | null;
  usage: Usage[];
  /** When the last secret that was rotated out stops working. Left out unless one is still in its grace. */
  graceEndsAt?: Time;
  lastRefusal?: Refusal;
  /** The limits that it shares with its owner's other keys. */
  ownerUsage?: Usage[];
  /** From the header, so absent in a list. */
  etag?: string;
}

/** A record with its secret, in key, which is shown this once. */
export interface IssuedKey extends Key {
  key: string;
}

/** A field that is left out stays as it is, and null clears one. */
export interface KeyChange {
  allowedIps?: readonly string[] | null;
  /** It cannot be cleared, so null is refused. */
  enabled?: boolean;
  expiresAt?: Time | Date | null;
  limits?: readonly Limit[] | null;
  metadata?: Metadata | null;
  name?: string | null;
  owner?: string | null;
  scopes?: readonly string[] | null;
  tier?: string | null;
}

export interface KeyFilter {
  keyspace?: string;
  owner?: string;
  /** Part of a name, the start of a prefix, or an id. */
  q?: string;
  status?: KeyStatus;
}

/** Counts against a limit that belongs to no key. */
export interface LimitRequest {
  /** What is limited, such as login. */
  name: string;
  /** Who is limited, such as an address. */
  id: string;
  limit: number;
  /** A duration from 1s to 24h, or day, which slides too. */
  window: string;
  /** Default 1. */
  cost?: number;
}

/** The state of a limit that belongs to no key. */
export interface LimitResult {
  allowed: boolean;
  limit: number;
  remaining: number;
  resetAt: Time;
  retryAfter: number | null;
  stale?: boolean;
}

/** A key to create. */
export interface NewKey {
  /** IPv4 and IPv6 addresses or CIDR ranges. */
  allowedIps?: readonly string[] | null;
  expiresAt?: Time | Date | null;
  keyspace?: string;
  /** Each replaces the tier's limit of the same name. */
  limits?: readonly Limit[] | null;
  metadata?: Metadata | null;
  name?: string | null;
  owner?: string | null;
  scopes?: readonly string[] | null;
  tier?: string | null;
}

/** An extra amount on one of an owner's quotas. */
export interface NewPack {
  /** The name of a quota of the owner or its tier. */
  limit: string;
  amount: number;
  expiresAt?: Time | Date | null;
}

/** What a key's holder may know of the key. It may lag by seconds. */
export interface OwnUsage {
  id: string;
  name: string | null;
  expiresAt: Time | null;
  scopes: string[];
  /** The key's own limits. */
  usage: Usage[];
  /** The limits of its owner and of every owner above, nearest first. */
  ownerUsage: Usage[];
  /** The key's requests by UTC day, oldest first. */
  history: HistoryDay[];
}

/** What all of one owner's keys share. */
export interface Owner {
  keyspace: string;
  owner: string;
  limits: Limit[];
  /** Default true. */
  enabled: boolean;
  /** When quotas and statements turn. Left out, it keeps its value. */
  cycle?: Cycle;
  /** In a list: how many active keys it has. */
  keys?: number;
  metadata?: Metadata;
  /** The owner above it, whose limits its keys must fit too. Left out, it keeps its value. */
  parent?: string;
  /** All of its keys share this tier's limits. Left out, it keeps its value. */
  tier?: string;
  usage?: Usage[];
  /** From the header, so absent in a list. */
  etag?: string;
}

/** A field that is left out stays as it is, and null clears one. */
export interface OwnerChange {
  /** When quotas and statements turn. Left out, it keeps its value. */
  cycle?: Cycle | null;
  /** It cannot be cleared, so null is refused. */
  enabled?: boolean;
  limits?: readonly Limit[] | null;
  metadata?: Metadata | null;
  parent?: string | null;
  tier?: string | null;
}

export interface OwnerFilter {
  /** A whole name. */
  owner?: string;
  /** Only this owner's children. */
  parent?: string;
  /** Part of a name. */
  q?: string;
  /** Its own, or else the keyspace's defaultOwnerTier. */
  tier?: string;
}

/** An owner's settings. Null clears a field. */
export interface OwnerInput {
  /** When quotas and statements turn. Left out, it keeps its value. */
  cycle?: Cycle | null;
  /** Default true. */
  enabled?: boolean;
  limits?: readonly Limit[] | null;
  metadata?: Metadata | null;
  /** The owner above it, whose limits its keys must fit too. Left out, it keeps its value. */
  parent?: string | null;
  /** All of its keys share this tier's limits. Left out, it keeps its value. */
  tier?: string | null;
}

/** An extra amount on a quota, spent once the period's own is gone. */
export interface Pack {
  id: string;
  limit: string;
  amount: number;
  /** What it has paid. */
  used: number;
  /** 0 unless it is active. */
  remaining: number;
  status: PackStatus;
  createdAt: Time;
  expiresAt: Time | null;
  /** Allowance that went down with a node's machine. */
  lost?: number;
  /** Left out for requests. */
  unit?: string;
}

/** Names the limits to reset. */
export interface Reset {
  /** Only these, by name. Left out, all. */
  limits?: readonly string[];
}

/** How many keys a call revoked. */
export interface Revoked {
  revoked: number;
}

/** Asks for a new secret. */
export interface Rotation {
  /** How long the old secret goes on working, such as 24h. Default: not at all. */
  grace?: string;
}

/** A tier that an owner had from some time. */
export interface TierFrom {
  /** Null from when it had none. */
  tier: string | null;
  from: Time;
}

/** The traffic of an owner and all below it, in one month of its cycle. */
export interface Statement {
  keyspace: string;
  /** Null for the keyspace's keys that have none. */
  owner: string | null;
  tiers: TierFrom[];
  /** The owner's, as it is now. */
  metadata: Metadata;
  start: Time;
  end: Time;
  /** It will never change again. */
  final: boolean;
  admitted: number;
  refused: number;
  /** By unit. The cost counts as requests. */
  used: Record<string, number>;
  /** By name, each of the owner's quotas that went past its own amount. */
  limits?: Record<string, Excess>;
  /** The owner above it during this statement, whose statements count this traffic too. */
  parent?: string;
}

export interface StatementFilter {
  keyspace?: string;
  /** Such as 2026-11: those that start in it, in their cycle's zone. */
  month?: string;
  owner?: string;
}

/** Asks whether a key may pass. */
export interface VerifyFields {
  /** The secret that the caller presented. */
  key: string;
  /** Default 1. A cost of 0 spends nothing and answers as 1 would. */
  cost?: number;
  /**
   * Ask what this gate asks, in place of keyspace, scopes, units, hold and onExpiry. A cost replaces the gate's, and
   * with 0 nothing is spent or held.
   */
  gate?: string;
  /** Set the amounts aside as an estimate for this long, from 1s to 1h, until the hold is closed. */
  hold?: string;
  /** The caller's address, for keys with allowedIps. */
  ip?: string;
  /** Default: default. */
  keyspace?: string;
  /** The request's method, for a gate that has routes. */
  method?: string;
  /** The values of its X-HTTP-Method-Override, X-HTTP-Method and X-Method-Override headers. */
  methodOverrides?: readonly string[];
  /** What becomes of a hold that is not closed in time. Default: charge. */
  onExpiry?: OnExpiry;
  /**
   * The request's other credentials. Whichever of these and key is a key of the keyspace is checked. If two are, or
   * there are over 4 in all, the code is not_found.
   */
  otherKeys?: readonly string[];
  /** The request's path and query as they were sent, not decoded. */
  path?: string;
  /** A repeat for the same key within 10 minutes spends nothing more. Never use an id that the customer chose. */
  requestId?: string;
  /** The key must hold all of them. */
  scopes?: readonly string[];
  /** Up to 8 short pairs, which go only to the decision log. */
  tags?: Record<string, string>;
  /** Amounts of declared units. A limit with a unit applies only if that is named here. */
  units?: Record<string, number>;
}
