import type { Socket } from 'node:net';
import type { Meter, Attribution } from '../http/metering.js';

export interface WireBytes {
  readonly sent: number;
  readonly received: number;
}

export type Charge = (attribution: Attribution, bytes: WireBytes) => void;

interface Claim {
  readonly attribution: Attribution;
  weight: number;
}

/**
 * Reads a TCP socket's own byte counts, which include CONNECT, TLS and framing, as a vendor's do.
 * Nothing is added to the data path: the counts are read now and then, and divided among the
 * attempts that used the connection meanwhile.
 */
export class WireMeter implements Meter {
  private chargedSent = 0;
  private chargedReceived = 0;
  private claims: Claim[] = [];

  constructor(
    readonly socket: Socket,
    /** Who pays for bytes that nobody claims, such as a tunnel's. */
    public lastAttribution: Attribution,
    private readonly charge: Charge,
  ) {}

  note(attribution: Attribution, payloadBytes: number): void {
    this.lastAttribution = attribution;
    const latest = this.claims.at(-1);
    if (latest?.attribution === attribution) latest.weight += payloadBytes;
    else this.claims.push({ attribution, weight: payloadBytes });
    // A fast transfer could run far past a budget before the next sweep.
    if (attribution.hasBudget) this.settle();
  }

  /** Charges the bytes that have passed since the last time. */
  settle(): void {
    let sent = Math.max(sentBy(this.socket) - this.chargedSent, 0);
    let received = Math.max(this.socket.bytesRead - this.chargedReceived, 0);
    if (sent + received === 0) return;
    this.chargedSent += sent;
    this.chargedReceived += received;

    const claims = merged(this.claims.splice(0));
    if (claims.length === 0) claims.push({ attribution: this.lastAttribution, weight: 1 });
    let weightLeft = claims.reduce((sum, { weight }) => sum + weight, 0);
    for (const { attribution, weight } of claims) {
      const part = weight / weightLeft;
      const bytes = { sent: Math.round(sent * part), received: Math.round(received * part) };
      sent -= bytes.sent;
      received -= bytes.received;
      weightLeft -= weight;
      this.charge(attribution, bytes);
    }
  }
}

/** `bytesWritten` also counts what is queued on a socket that has not connected, and may never. */
function sentBy(socket: Socket): number {
  const hasNeverConnected = socket.connecting || (socket.bytesRead === 0 && socket.errored);
  return hasNeverConnected ? 0 : (socket.bytesWritten ?? 0);
}

/** Attempts on one connection have the same route, host and session, so most are charged alike. */
function merged(claims: readonly Claim[]): Claim[] {
  const kinds: Claim[] = [];
  for (const claim of claims) {
    const { resourceType, costPerGb, savedPerGb } = claim.attribution;
    const alike = kinds.find(
      ({ attribution }) =>
        attribution.resourceType === resourceType &&
        attribution.costPerGb === costPerGb &&
        attribution.savedPerGb === savedPerGb,
    );
    if (alike) alike.weight += claim.weight;
    else if (claim.weight > 0) kinds.push(claim);
  }
  return kinds;
}
