import type { Socket } from 'node:net';
import type { Meter, Attribution } from '../http/metering.js';

export interface WireBytes {
  readonly sent: number;
  readonly received: number;
}

export interface Ledger {
  /** Adds to one attempt's own count. */
  tally(attribution: Attribution, bytes: number): void;
  /** Adds to the totals, once for all the attempts that are charged alike. */
  charge(attribution: Attribution, bytes: WireBytes): void;
}

interface Share {
  readonly attribution: Attribution;
  sent: number;
  received: number;
}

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
  private firstUser: Attribution | undefined;
  private isShared = false;

  constructor(
    readonly socket: Socket,
    /** Who pays for bytes that nobody claims, such as a tunnel's. */
    public lastAttribution: Attribution,
    private readonly ledger: Ledger,
  ) {}

  note(attribution: Attribution, payloadBytes: number): void {
    if (payloadBytes === 0) return void (this.lastAttribution = attribution);
    this.firstUser ??= attribution;
    if (!this.isShared && attribution !== this.firstUser) {
      this.isShared = true;
      // The handshakes are the first attempt's, and are not spread over those that follow it.
      this.settle();
    }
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

    const claims = this.claims.splice(0);
    if (claims.length === 0) claims.push({ attribution: this.lastAttribution, weight: 1 });
    let weightLeft = claims.reduce((sum, { weight }) => sum + weight, 0);
    const shares: Share[] = [];
    for (const { attribution, weight } of claims) {
      const part = weight / weightLeft;
      const bytes = { sent: Math.round(sent * part), received: Math.round(received * part) };
      sent -= bytes.sent;
      received -= bytes.received;
      weightLeft -= weight;
      this.ledger.tally(attribution, bytes.sent + bytes.received);
      addShare(shares, attribution, bytes);
    }
    for (const share of shares) this.ledger.charge(share.attribution, share);
  }
}

/** `bytesWritten` also counts what is queued on a socket that has not connected, and may never. */
function sentBy(socket: Socket): number {
  const hasNeverConnected = socket.connecting || (socket.bytesRead === 0 && socket.errored);
  return hasNeverConnected ? 0 : (socket.bytesWritten ?? 0);
}

function addShare(shares: Share[], attribution: Attribution, { sent, received }: WireBytes): void {
  const alike = shares.find((share) => isChargedAlike(share.attribution, attribution));
  if (!alike) return void shares.push({ attribution, sent, received });
  alike.sent += sent;
  alike.received += received;
}

/** Attempts on one connection have the same route, host and session, so most are. */
function isChargedAlike(one: Attribution, other: Attribution): boolean {
  return (
    one.resourceType === other.resourceType &&
    one.costPerGb === other.costPerGb &&
    one.savedPerGb === other.savedPerGb &&
    one.label === other.label &&
    one.countsForSite === other.countsForSite
  );
}
