import type { ExecutionContext } from "hono";
import { guarded } from "./hono.ts";
import type { Settings } from "./work.ts";

let app: ReturnType<typeof guarded<Settings>> | undefined;

export default {
  fetch(request: Request, env: Settings, ctx: ExecutionContext): Promise<Response> {
    app ??= guarded(env, ({ headers }) => headers.get("cf-connecting-ip"));
    return app(request, env, ctx);
  },
};
