import { pipeline } from "node:stream/promises";
import express from "express";
import { accessOf, middleware } from "keytoll";
import { routes, Work } from "./work.ts";

const app = express();
for (const [path, guarded] of routes(process.env, middleware<express.Request>)) {
  app.all(path, guarded, async (req, res) => {
    const access = (req.headers["x-key-id"] ?? "-") === "-" ? null : accessOf(req);
    const work = new Work(access, req.url, Object.entries(req.headers));
    if (work.streams) await pipeline(work.stream(), res);
    else res.status(work.status).send(await work.answer());
  });
}
app.listen(Number(process.env.PORT), process.env.HOST ?? "127.0.0.1");
