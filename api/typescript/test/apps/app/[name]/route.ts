// A Next.js route.

import { guard } from "keytoll";
import type { NextRequest } from "next/server";
import { routes, Work } from "../../work.ts";

const byPath = routes(process.env, (client, options) =>
  guard(client, options, (request: NextRequest, access) => new Work(access, request.nextUrl.href, request.headers).response()));

async function handle(request: NextRequest, { params }: { params: Promise<{ name: string }> }): Promise<Response> {
  return await byPath.get(`/${(await params).name}`)?.(request) ?? new Response(null, { status: 404 });
}

export { handle as GET, handle as POST, handle as OPTIONS };
