import { Access, Checker, EXPOSE, Finish, GuardOptions } from "./check.js";
import type { Client } from "./client.js";
import { NotAdmittedError } from "./errors.js";
import { HeaderMap, LOOKS_LIKE_IDENTITY } from "./headers.js";

/** What the middleware uses of Express's request, or of node:http's. */
export interface NodeRequest {
  method?: string;
  url?: string;
  originalUrl?: string;
  headers: Record<string, string | string[] | undefined>;
  headersDistinct?: Record<string, string[] | undefined>;
  rawHeaders: string[];
  ip?: string;
  socket: { remoteAddress?: string };
}

/** What the middleware uses of Express's response, or of node:http's. */
export interface NodeResponse {
  statusCode: number;
  readonly headersSent: boolean;
  readonly destroyed: boolean;
  getHeader(name: string): unknown;
  setHeader(name: string, value: string): unknown;
  writeHead(status: number): unknown;
  write(...args: never[]): unknown;
  end(body?: string): unknown;
  destroy(error?: Error): unknown;
  once(event: "close", listener: () => void): unknown;
}

// After a hang-up, a handler that has begun its response and neither writes nor reports for this long has ended.
const QUIET_MS = 5_000;

const admitted = new WeakMap<object, Access>();

/** Returns what the middleware admitted. It throws NotAdmittedError if no key was checked, as on a public route. */
export function accessOf(request: NodeRequest): Access {
  const access = admitted.get(request);
  if (!access) throw new NotAdmittedError("no key was checked for this request");
  return access;
}

/** Express middleware that passes on only what the cluster admits, and answers the rest as a gateway does. */
export function middleware<R extends NodeRequest>(
  client: Client, options: GuardOptions<R> = {},
): (request: R, response: NodeResponse, next: (error?: unknown) => void) => void {
  const checker = new Checker(client, options);

  async function passes(request: R, response: NodeResponse): Promise<boolean> {
    // Node keeps only the first Authorization in `headers`.
    const headers = pairs(request.rawHeaders).map(([name, value]) => [name.toLowerCase(), value] as const);
    const peer = (): string | undefined => request.ip ?? request.socket.remoteAddress;
    const target = request.originalUrl ?? request.url ?? "";
    const verdict = await checker.check(request, { method: request.method ?? "", target, headers, peer });
    if (verdict.kind === "preflight") {
      setIdentity(request, {});
      return true;
    }
    if (verdict.kind === "denied") {
      setHeaders(response, verdict.headers);
      response.statusCode = verdict.status;
      response.end(verdict.body);
      return false;
    }
    const { access, finish, holdMs } = verdict;
    if (access) admitted.set(request, finish ? watch(response, access, finish, holdMs) : access);
    setIdentity(request, verdict.requestHeaders);
    setHeaders(response, verdict.headers);
    return true;
  }

  return (request, response, next) => {
    passes(request, response).then(
      (passed) => passed && next(),
      // To Express, next(undefined) and next("route") mean "go on".
      (thrown: unknown) => next(thrown instanceof Error ? thrown : new Error(String(thrown))),
    );
  };
}

function pairs(raw: string[]): [string, string][] {
  return raw.flatMap((name, i): [string, string][] => (i % 2 === 0 ? [[name, raw[i + 1] ?? ""]] : []));
}

function setHeaders(response: NodeResponse, headers: HeaderMap): void {
  for (const [name, value] of Object.entries(headers)) {
    const before = response.getHeader(name) as number | string | string[] | undefined;
    if (before && name === "access-control-allow-origin") continue;
    response.setHeader(name, before && name === EXPOSE ? `${String(before)}, ${value}` : value);
  }
}

function setIdentity(request: NodeRequest, identity: HeaderMap): void {
  // Node makes these from rawHeaders when they are first read, so they are read before that changes.
  const { headers, headersDistinct = {} } = request;
  for (const name of Object.keys(headers).filter((found) => LOOKS_LIKE_IDENTITY.test(found))) {
    delete headers[name];
    delete headersDistinct[name];
  }
  for (const [name, value] of Object.entries(identity)) {
    headers[name] = value;
    headersDistinct[name] = [value];
  }
  const kept = pairs(request.rawHeaders).filter(([name]) => !LOOKS_LIKE_IDENTITY.test(name));
  request.rawHeaders = [...kept, ...Object.entries(identity)].flat();
}

/** Express does not say when a handler ends, so the hold closes when it ends the response, even one that nobody reads. */
function watch(response: NodeResponse, access: Access, finish: Finish, holdMs: number): Access {
  const write = response.write.bind(response), end = response.end.bind(response);
  const close = (): Promise<void> => finish(response.headersSent && response.statusCode < 300);
  let hungUp = response.destroyed, ending = false;
  let timer: ReturnType<typeof setTimeout> | undefined;

  // A handler may stop without ending the response, as a pipe does when its reader has gone.
  const awaitSilence = (): void => {
    if (!hungUp || ending) return;
    clearTimeout(timer);
    timer = setTimeout(close, response.headersSent ? QUIET_MS : Math.max(holdMs, QUIET_MS));
  };
  awaitSilence();
  response.once("close", () => {
    hungUp = true;
    awaitSilence();
  });
  response.write = (...args) => {
    const result = write(...args);
    awaitSilence();
    return result;
  };
  response.end = (...args) => {
    if (ending) return response;
    // Code that runs before the real end must find the response begun.
    if (!response.headersSent) response.writeHead(response.statusCode);
    ending = true;
    clearTimeout(timer);
    // One turn later, so that a report straight after res.json() counts.
    new Promise((resolve) => setTimeout(resolve))
      .then(close)
      .then(() => end(...args))
      .catch((error: Error) => response.destroy(error));
    return response;
  };
  return {
    ...access,
    report(actual) {
      awaitSilence();
      return access.report(actual);
    },
  };
}
