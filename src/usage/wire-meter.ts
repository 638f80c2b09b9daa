import type { Socket } from 'node:net';
import type { Meter, Share } from '../http/metering.js';

export interface WireBytes {
  readonly sent: number;
  readonly received: number;
}

export type Charge = (share: Share, bytes: WireBytes) => void;

interface Claim {
  readonly share: Share;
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
    public lastShare: Share,
    private readonly charge: Charge,
  ) {}

  note(share: Share, payloadBytes: number): void {
    this.lastShare = share;
    const latest = this.claims.at(-1);
    if (latest?.share === share) latest.weight += payloadBytes;
    else this.claims.push({ share, weight: payloadBytes });
    // A fast transfer could run far past a budget before the next sweep.
    if (share.hasBudget) this.settle();
  }

  /** Charges the bytes that have passed since the last time. */
  settle(): void {
    let sent = Math.max(sentBy(this.socket) - this.chargedSent, 0);
    let received = Math.max(this.socket.bytesRead - this.chargedReceived, 0);
    if (sent + received === 0) return;
    this.chargedSent += sent;
    this.chargedReceived += received;

    const claims = merged(this.claims.splice(0));
    if (claims.length === 0) claims.push({ share: this.lastShare, weight: 1 });
    let weightLeft = claims.reduce((sum, { weight }) => sum + weight, 0);
    for (const { share, weight } of claims) {
      const part = weight / weightLeft;
      const bytes = { sent: Math.round(sent * part), received: Math.round(received * part) };
      sent -= bytes.sent;
      received -= bytes.received;
      weightLeft -= weight;
      this.charge(share, bytes);
    }
  }
}

/** `bytesWritten` also counts what is queued on a socket that has not connected, and may never. */
function sentBy(socket: Socket): number {
  const hasNeverConnected = socket.connecting || (socket.bytesRead === 0 && socket.errored);
  return hasNeverConnected ? 0 : (socket.bytesWritten ?? 0);
}

/** Attempts on one connection have the same route and host, so most are charged alike. */
function merged(claims: readonly Claim[]): Claim[] {
  const kinds: Claim[] = [];
  for (const claim of claims) {
    const { resourceType, costPerGb, savedPerGb } = claim.share;
    const alike = kinds.find(
      ({ share }) =>
        share.resourceType === resourceType &&
        share.costPerGb === costPerGb &&
        share.savedPerGb === savedPerGb,
    );
    if (alike) alike.weight += claim.weight;
    else if (claim.weight > 0) kinds.push(claim);
  }
  return kinds;
}
