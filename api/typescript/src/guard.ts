import { isObject } from "./call.js";
import { Access, Checker, EXPOSE, GuardOptions } from "./check.js";
import type { Client } from "./client.js";
import { HeaderMap, LOOKS_LIKE_IDENTITY } from "./headers.js";

const CLIENT_CLOSED_REQUEST = 499;

type Handler<R, A, Rest extends unknown[]> = (request: R, access: A, ...rest: Rest) => Response | Promise<Response>;
type Guarded<R, Rest extends unknown[]> = (request: R, ...rest: Rest) => Promise<Response>;
// The first half lets R be inferred from it. Rest is inferred from the handler alone, which may name more arguments.
type ClientIp<R, Rest extends unknown[]> =
  ((request: R, ...rest: never) => unknown) & NoInfer<(request: R, ...rest: Rest) => string | null | undefined>;
type Options<R, Rest extends unknown[]> = Omit<GuardOptions<R>, "clientIp"> & {
  /** Finds the caller's address. It gets the framework's further arguments too, since a Request has no address. */
  clientIp?: ClientIp<R, Rest>;
};

/**
 * Wraps a handler from Request to Response, so that it gets only what the cluster admits. The rest
 * is answered as a gateway does. Further arguments, such as a route's parameters, are passed on.
 * If one has a `waitUntil`, as the context of Cloudflare Workers does, it is told to wait for the hold's close.
 */
export function guard<R extends Request, Rest extends unknown[]>(
  client: Client, options: Options<R, Rest> & { passPreflights?: false; gate?: undefined; adopt?: false },
  handler: Handler<R, Access, Rest>,
): Guarded<R, Rest>;
/** With passPreflights, gate or adopt, the handler gets null for a preflight or a public route. */
export function guard<R extends Request, Rest extends unknown[]>(
  client: Client, options: Options<R, Rest>, handler: Handler<R, Access | null, Rest>,
): Guarded<R, Rest>;
export function guard<R extends Request, Rest extends unknown[]>(
  client: Client, options: Options<R, Rest>, given: Handler<R, Access, Rest>,
): Guarded<R, Rest> {
  const { clientIp, ...shared } = options;
  const checker = new Checker<R>(client, shared), handler = given as Handler<R, Access | null, Rest>;
  return async (request, ...rest) => {
    const { pathname, search } = new URL(request.url);
    const checking = checker.check(request, {
      method: request.method, target: pathname + search, headers: [...request.headers],
      peer: () => clientIp?.(request, ...rest),
    });
    // From the start, since a hang-up stops a Worker at any point. The await below reports an error.
    rest.findLast(canWait)?.waitUntil(checking.then((made) => ("closed" in made ? made.closed : undefined), () => {}));
    const verdict = await checking;
    if (verdict.kind === "preflight") return handler(identified(request, {}), null, ...rest);
    if (verdict.kind === "denied") return new Response(verdict.body, { status: verdict.status, headers: verdict.headers });

    const { finish } = verdict;
    try {
      const response = await handler(identified(request, verdict.requestHeaders), verdict.access, ...rest);
      const succeeded = response.ok || response.status === 101;
      let { body } = response;
      // A server sends no body for HEAD, and may never read it.
      if (!finish || !body || request.method === "HEAD") await finish?.(succeeded);
      else if (request.signal.aborted) return await abandoned(body, request.signal, () => finish(succeeded));
      else body = watched(body, request.signal, () => finish(succeeded));
      if (response.status < 200) return response; // an upgrade or a network error, which cannot be copied
      const headers = merged(response.headers, verdict.headers);
      return new Response(body, { status: response.status, statusText: response.statusText, headers });
    } catch (error) {
      await finish?.(false);
      throw error;
    }
  };
}

function canWait(argument: unknown): argument is { waitUntil(work: Promise<unknown>): void } {
  return isObject(argument) && typeof argument.waitUntil === "function";
}

function identified<R extends Request>(request: R, identity: HeaderMap): R {
  const change = ({ headers }: Request): void => {
    for (const name of [...headers.keys()].filter((found) => LOOKS_LIKE_IDENTITY.test(found))) headers.delete(name);
    for (const [name, value] of Object.entries(identity)) headers.set(name, value);
  };
  try {
    change(request); // in place, so that a framework's subclass survives
    return request;
  } catch {
    const copy = new Request(request); // some runtimes make the headers immutable
    change(copy);
    return copy as R;
  }
}

/** Exposed headers add up. Any other that the handler has set stands. */
function merged(own: Headers, added: HeaderMap): Headers {
  const headers = new Headers(own);
  for (const [name, value] of Object.entries(added)) {
    if (name === EXPOSE || !headers.has(name)) headers.append(name, value);
  }
  return headers;
}

/**
 * Answers a caller that has already hung up. A server may never listen to that body, and an error in
 * it would then end a Node process. So the status says that it is not whole.
 */
async function abandoned(body: ReadableStream, signal: AbortSignal, finish: () => Promise<void>): Promise<Response> {
  await body.cancel(signal.reason).then(finish, finish);
  return new Response("", { status: CLIENT_CLOSED_REQUEST });
}

/** A streaming handler has ended when its body has: by its last chunk, an error, or the caller's hanging up. */
function watched(body: ReadableStream<Uint8Array>, signal: AbortSignal, finish: () => Promise<void>): ReadableStream {
  const reader = body.getReader();
  let cancelled: Promise<void> | undefined;
  // The handler's own cancel may report, so the close waits for it.
  const cancel = (reason: unknown): Promise<void> => (cancelled ??= reader.cancel(reason).then(finish, finish));
  const onAbort = (): Promise<void> => cancel(signal.reason);
  signal.addEventListener("abort", onAbort, { once: true });
  return new ReadableStream<Uint8Array>({
    async pull(controller) {
      const chunk = await reader.read().catch(async (error: unknown) => {
        await finish();
        throw error;
      });
      if (!chunk.done) return controller.enqueue(chunk.value);
      signal.removeEventListener("abort", onAbort);
      await (cancelled ?? finish());
      // A body that was cut short must not look whole.
      return cancelled ? controller.error(signal.reason) : controller.close();
    },
    cancel,
  });
}
