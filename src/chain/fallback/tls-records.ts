// What can be told of a relayed TLS connection from the types and lengths of its records. Pure.

const HEAD_BYTES = 5;
const CHANGE_CIPHER_SPEC = 20;
const ALERT = 21;
const HANDSHAKE = 22;
const APPLICATION_DATA = 23;
/** TLS 1.3's tag and content type. TLS 1.2 adds about as much. */
const OVERHEAD_BYTES = 17;
/** An alert is no longer, nor is an HTTP/2 acknowledgement, PING or WINDOW_UPDATE. */
const CONTROL_BYTES = 26;
/** A session ticket is longer, and HTTP/2's SETTINGS are shorter. */
const MIN_TICKET_BYTES = 64;
/** A longer record is an answer, from a site that gives no tickets. */
const MAX_TICKET_BYTES = 1_000;
/** A second ClientHello is longer. */
const MAX_FINISHED_BYTES = 96;

/** Follows the records in one direction, and keeps none of their content. */
export class RecordReader {
  private readonly head = Buffer.alloc(HEAD_BYTES);
  private headLength = 0;
  private bodyLeft = 0;

  constructor(private readonly onRecord: (type: number, length: number) => void) {}

  read(chunk: Buffer): void {
    let at = 0;
    while (at + this.bodyLeft < chunk.length) {
      at += this.bodyLeft;
      const copied = chunk.copy(this.head, this.headLength, at);
      at += copied;
      this.headLength = (this.headLength + copied) % HEAD_BYTES;
      this.bodyLeft = this.headLength === 0 ? this.head.readUInt16BE(3) : 0;
      if (this.headLength === 0) this.onRecord(this.head.readUInt8(0), this.bodyLeft);
    }
    this.bodyLeft -= chunk.length - at;
  }
}

export interface ConversationEvents {
  /** The client sent more than a control frame. */
  onRequest(): void;
  /** The site sent about this many bytes of HTTP. */
  onAnswer(bytes: number, isControl: boolean): void;
}

/** Tells the handshake, and the session tickets that follow it, from requests and answers. */
export class Conversation {
  readonly fromClient = new RecordReader((type, length) => this.noteClientRecord(type, length));
  readonly fromSite = new RecordReader((type, length) => this.noteSiteRecord(type, length));
  /** The client broke off the handshake. */
  hasAlerted = false;
  private hasChangedCipher = false;
  private hasFinished = false;
  private hasAsked = false;
  /** In TLS 1.3 they look like data: one record, or two of the same length. */
  private ticketsLeft = 2;
  private ticketBytes: number | undefined;

  constructor(private readonly events: ConversationEvents) {}

  private noteClientRecord(type: number, length: number): void {
    const isData = type === APPLICATION_DATA && length - OVERHEAD_BYTES > CONTROL_BYTES;
    if (type === CHANGE_CIPHER_SPEC) {
      this.hasChangedCipher = true;
    } else if (type === HANDSHAKE && this.hasChangedCipher && length <= MAX_FINISHED_BYTES) {
      // TLS 1.2, whose tickets are handshake records.
      this.hasFinished = true;
      this.ticketsLeft = 0;
    } else if (!this.hasFinished && (type === APPLICATION_DATA || type === ALERT)) {
      this.hasFinished = isData;
      this.hasAlerted = !isData;
    } else if (isData) {
      this.hasAsked = true;
      this.events.onRequest();
    }
  }

  private noteSiteRecord(type: number, length: number): void {
    const bytes = length - OVERHEAD_BYTES;
    if (type !== APPLICATION_DATA || !this.hasFinished || this.isTicket(bytes)) return;
    if (!this.hasAsked) return;
    this.events.onAnswer(bytes, bytes <= CONTROL_BYTES);
  }

  private isTicket(bytes: number): boolean {
    if (this.ticketsLeft === 0 || bytes < MIN_TICKET_BYTES) return false;
    const isTicket = bytes <= MAX_TICKET_BYTES && bytes === (this.ticketBytes ??= bytes);
    this.ticketsLeft = isTicket ? this.ticketsLeft - 1 : 0;
    return isTicket;
  }
}
