export const KiB = 1024;
export const MiB = 1024 * KiB;

/** The bounds that users can run into. docs/security.md lists them; keep the two in step. */
export const LIMITS = {
  headerBytes: 256 * KiB,
  headerFields: 2_000,
  replayBytesPerRequest: 8 * MiB,
  replayBytesInAll: 256 * MiB,
  requestsInFlight: 50_000,
  streamsPerConnection: 1_000,
  sessionNameLength: 256,
  openSessions: 5_000,
  rememberedSessions: 20_000,
  vars: 16,
  varLength: 64,
  searchedBodyBytes: 32 * KiB,
  visits: 100_000,

  clientHandshakeMs: 30_000,
  clientIdleMs: 300_000,
  halfClosedIdleMs: 60_000,
  upstreamIdleMs: 90_000,
  idleUpstreamConnections: 512,
  spareConnections: 256,
  spareAgeMs: 10_000,
  bodySearchMs: 1_000,
  shutdownGraceMs: 30_000,

  documentBytes: 16 * MiB,
  listBytes: 64 * MiB,
  blockLists: 64,
  blockListEntries: 2_000_000,
  rulesPerList: 10_000,
  hostsPerMatcher: 100_000,
  patternLength: 8_192,
  patternInstructions: 20_000,
  exceptDepth: 8,
  hops: 64,
  signs: 100,
  poolMembers: 100_000,
} as const;
