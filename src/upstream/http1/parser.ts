// Node's own HTTP parser (llhttp), without the client around it. http.request and undici both
// refuse or rewrite requests that a proxy must pass on as they are, and cost more than this whole
// path. The binding is old and widely used but undocumented, so only this module touches it.
import { createRequire } from 'node:module';
import { LIMITS } from '../../common/limits.js';
import { toPairs, type HeaderList } from '../../http/headers.js';

export interface ResponseHead {
  readonly status: number;
  readonly reason: string;
  readonly headers: HeaderList;
  readonly isHttp11: boolean;
  /** False also for a response with no length, as the parser does not know that it answers a HEAD. */
  readonly keepAlive: boolean;
}

/** What follows a head: its body, no body whatever its fields say, or another protocol. */
export const AFTER_HEAD = { body: 0, nothing: 1, otherProtocol: 2 } as const;
export type AfterHead = (typeof AFTER_HEAD)[keyof typeof AFTER_HEAD];

export interface ResponseEvents {
  onBegin(): void;
  onHead(head: ResponseHead): AfterHead;
  onBody(chunk: Buffer): void;
  onEnd(trailers: HeaderList): void;
}

export type ParseError = Error & { code: string; reason: string };

interface Binding {
  [callback: number]: unknown;
  initialize(type: number, resource: object, maxHeaderSize: number, leniency: number): void;
  execute(chunk: Buffer): number | ParseError;
  finish(): ParseError | undefined;
  close(): void;
}

type BindingConstant =
  | 'RESPONSE'
  | `kOn${'MessageBegin' | 'Headers' | 'HeadersComplete' | 'Body' | 'MessageComplete'}`
  | `kLenient${'OptionalCRBeforeLF' | 'SpacesAfterChunkSize'}`;

const { HTTPParser } = createRequire(import.meta.url)('node:_http_common') as {
  HTTPParser: (new () => Binding) & Record<BindingConstant, number>;
};

/** Slips that browsers forgive, and that cannot change where a message ends. */
const LENIENCY = HTTPParser.kLenientOptionalCRBeforeLF | HTTPParser.kLenientSpacesAfterChunkSize;

function initialize(binding: Binding): void {
  binding.initialize(HTTPParser.RESPONSE, {}, LIMITS.headerBytes, LENIENCY);
}

export class ResponseParser {
  private binding: Binding | undefined;
  /** Long heads, and trailers, arrive in batches. */
  private fields: string[] = [];

  constructor(events: ResponseEvents) {
    const binding = new HTTPParser();
    initialize(binding);
    binding[HTTPParser.kOnMessageBegin] = () => events.onBegin();
    binding[HTTPParser.kOnHeaders] = (batch: string[]) => this.fields.push(...batch);
    binding[HTTPParser.kOnHeadersComplete] = (...head: unknown[]) =>
      events.onHead({
        headers: toPairs((head[2] as string[] | undefined) ?? this.fields.splice(0)),
        status: head[5] as number,
        reason: head[6] as string,
        isHttp11: head[1] === 1,
        keepAlive: head[8] as boolean,
      });
    binding[HTTPParser.kOnBody] = (chunk: Buffer) => events.onBody(chunk);
    binding[HTTPParser.kOnMessageComplete] = () => events.onEnd(toPairs(this.fields.splice(0)));
    this.binding = binding;
  }

  /** Returns how many bytes were HTTP. */
  write(chunk: Buffer): number | ParseError {
    return this.binding?.execute(chunk) ?? 0;
  }

  /** After an error: forgets what was read, to read a message from its start. */
  restart(): void {
    this.fields = [];
    if (this.binding) initialize(this.binding);
  }

  /** The peer has closed cleanly, which ends a body that has no stated length. */
  finish(): void {
    this.binding?.finish();
  }

  close(): void {
    const { binding } = this;
    this.binding = undefined;
    // It may be in the middle of a callback.
    if (binding) setImmediate(() => binding.close());
  }
}
