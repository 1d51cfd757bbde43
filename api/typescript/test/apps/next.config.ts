import type { NextConfig } from "next";

export default { experimental: { cpus: 1 } } satisfies NextConfig;
