// Reads what a request presents: its keys, its address, and whether it is a preflight.

/** A request, whichever server it came through. Header names are in lower case. */
export interface Presented {
  method: string;
  /** The path and query, not decoded. */
  target: string;
  headers: readonly (readonly [name: string, value: string])[];
  peer: () => string | null | undefined;
}

// A longer header is refused without asking, so that it cannot turn into a 503.
const MAX_KEY_BYTES = 2048;
const OCTET = "(25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)";
const IPV4 = new RegExp(`^(${OCTET}\\.){3}${OCTET}$`);

export function isPreflight({ method, headers }: Presented): boolean {
  const has = (wanted: string, except = ""): boolean =>
    headers.some(([name, value]) => name === wanted && value !== except);
  const hasBody = has("content-length", "0") || has("transfer-encoding");
  return method === "OPTIONS" && has("origin") && has("access-control-request-method") && !hasBody;
}

/** The different keys in those headers. Servers have already trimmed the values. */
export function keysIn({ headers }: Presented, names: readonly string[]): string[] {
  const found = headers
    .filter(([name]) => names.includes(name))
    .map(([name, value]) => (name === "authorization" ? /^bearer[ \t]+(.*)/is.exec(value)?.[1] ?? "" : value));
  return [...new Set(found)].filter((key) => key !== "");
}

/** A header holds one character for each byte. Mending bad UTF-8 would check some other key. */
export function decodeKey(raw: string): string | undefined {
  if (raw.length > MAX_KEY_BYTES || /[\u0100-\uffff]/.test(raw)) return undefined;
  try {
    const bytes = Uint8Array.from(raw, (character) => character.charCodeAt(0));
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

/** Drops a port and a zone. What is no address is sent as none, which a key with allowed addresses refuses. */
export function address(given: string | null | undefined): string | undefined {
  const text = (given ?? "").trim();
  const withPort = /^\[(.*)\]:\d+$|^([^:]*):\d+$/.exec(text);
  const host = (withPort ? withPort[1] ?? withPort[2] ?? "" : text).replace(/%.*/, "").replace(/^::ffff:(?=.*\.)/i, "");
  if (IPV4.test(host)) return host;
  try {
    return /^[\da-f:.]+$/i.test(host) ? new URL(`http://[${host}]`).hostname.slice(1, -1) : undefined;
  } catch {
    return undefined;
  }
}
