// What the applications of the shared cases have in common. scripts/clients/apps_test.go says what their handlers do.

import { Client, type Access, type GuardOptions } from "keytoll";

/** The environment, or a Worker's bindings. */
export type Settings = Record<string, string | undefined>;

const PAUSE_MS = 20;

const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

/** Makes something for each guard of the cases, by its path. */
export function routes<T>(settings: Settings, make: (client: Client, options: GuardOptions<unknown>) => T): Map<string, T> {
  const cluster = new Client(settings.KEYTOLL_URL, settings.KEYTOLL_TOKEN);
  const scripted = new Client(settings.SCRIPTED_URL, settings.KEYTOLL_TOKEN, { maxAttempts: 1, attemptTimeoutMs: 3000 });
  const guards: Record<string, GuardOptions<unknown> & { scripted?: true }> = JSON.parse(settings.GUARDS ?? "");
  return new Map(Object.entries(guards).map(([name, options]) => [`/${name}`, make(options.scripted ? scripted : cluster, options)]));
}

export class Work {
  readonly streams: boolean;
  readonly status: number;
  readonly #access: Access | null;
  readonly #query: URLSearchParams;
  readonly #seen: Record<string, unknown>;

  constructor(access: Access | null, url: string, headers: Iterable<[string, unknown]>) {
    this.#access = access;
    this.#query = new URL(url, "http://localhost").searchParams;
    this.#seen = Object.fromEntries([...headers].filter(([name]) => /^x.key[^t]/.test(name)));
    this.streams = this.#query.has("stream");
    this.status = Number(this.#query.get("status") ?? 200);
    this.#report("first");
  }

  async answer(): Promise<string> {
    await sleep(Number(this.#query.get("waitMs")));
    this.#report("last");
    if (this.#query.has("crash")) throw new Error("as asked");
    return JSON.stringify({ key: this.#access?.key.id, seen: this.#seen });
  }

  async *stream(): AsyncGenerator<string, void, undefined> {
    yield " ";
    const tokens = Number(this.#query.get("endless"));
    for (let sent = 1; tokens > 0; sent++) {
      if (sent <= tokens) this.#access?.report({ units: { tokens: sent } });
      yield sent <= tokens ? "token\n" : " ";
      await sleep(PAUSE_MS);
    }
    yield await this.answer();
  }

  async response(): Promise<Response> {
    if (!this.streams) return new Response(await this.answer(), { status: this.status });
    const chunks = this.stream();
    return new Response(new ReadableStream<Uint8Array>({
      async pull(controller) {
        const chunk = await chunks.next();
        if (chunk.done) controller.close();
        else controller.enqueue(new TextEncoder().encode(chunk.value));
      },
      async cancel() {
        await chunks.return();
      },
    }));
  }

  #report(name: string): void {
    const tags = this.#query.has("badTag") ? { "": "nameless" } : undefined;
    if (this.#query.has(name)) this.#access?.report({ units: { tokens: Number(this.#query.get(name)) }, tags });
  }
}
