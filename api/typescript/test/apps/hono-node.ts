import { serve, type Http2Bindings, type HttpBindings } from "@hono/node-server";
import { guarded } from "./hono.ts";

serve({
  fetch: guarded<HttpBindings | Http2Bindings>(process.env, (_, env) => env.incoming.socket.remoteAddress),
  hostname: process.env.HOST, port: Number(process.env.PORT),
});
