// One Hono application, for Node.js and for Cloudflare Workers.

import { Hono, type ExecutionContext } from "hono";
import { guard, type Access } from "keytoll";
import { routes, Work, type Settings } from "./work.ts";

type Fetch<Env> = (request: Request, env: Env, ctx?: ExecutionContext) => Promise<Response>;

const app = new Hono<{ Bindings: { access: Access | null } }>();
app.all("/:name", (c) => new Work(c.env.access, c.req.url, c.req.raw.headers).response());

export function guarded<Env extends object>(
  settings: Settings, clientIp: (request: Request, env: Env) => string | null | undefined,
): Fetch<Env> {
  const byPath = routes<Fetch<Env>>(settings, (client, options) =>
    guard(client, { ...options, clientIp }, (request, access, env: Env, ctx?: ExecutionContext) =>
      app.fetch(request, { ...env, access }, ctx)));
  return async (request, env, ctx) =>
    await byPath.get(new URL(request.url).pathname)?.(request, env, ctx) ?? new Response(null, { status: 404 });
}
