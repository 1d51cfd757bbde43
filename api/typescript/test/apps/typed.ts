// Only tsc reads this. It fails if `guard` stops inferring the request's class and the framework's further arguments.

import type { HttpBindings } from "@hono/node-server";
import type { ExecutionContext } from "hono";
import { guard, type Client, type GuardOptions } from "keytoll";
import type { NextRequest } from "next/server";

declare const client: Client, shared: GuardOptions<Request> & { gate: string };
type Params = { params: Promise<{ id: string }> };

export const fromClientIp = guard(
  client, { clientIp: (request: NextRequest) => request.headers.get("x-real-ip") }, (request) => new Response(request.nextUrl.href),
);

export const shorterClientIp: (request: NextRequest, context: Params) => Promise<Response> = guard(
  client, { clientIp: (request: Request) => request.headers.get("x-real-ip") },
  async (request: NextRequest, _, { params }: Params) => Response.json([request.nextUrl.href, await params]),
);

export const inferredClientIp = guard(
  client, { clientIp: (request) => request.headers.get("x-real-ip") }, async (_, { key }, { params }: Params) => Response.json([key, await params]),
);

export const sharedOptions = guard(client, shared, async (_, access, { params }: Params) => Response.json([access, await params]));

export const withConnection = guard(
  client, { clientIp: (_, env: HttpBindings) => env.incoming.socket.remoteAddress },
  (_, { key }, env: HttpBindings, ctx?: ExecutionContext) => Response.json([key, env.incoming.url, ctx?.props]),
);
