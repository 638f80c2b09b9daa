// The names in Redis. They are a stored format, which docs/deployment.md describes.

/** A change that running daemons could misread takes a new number. */
const PREFIX = 'shunpike:v1:';

export const KEYS = {
  rules: `${PREFIX}rules`,
  usage: `${PREFIX}usage`,
  /** The stored name of the circuit breakers is `lessons`. */
  breakers: `${PREFIX}lessons`,
  sessions: `${PREFIX}sessions`,
  sessionChanges: `${PREFIX}session-changes`,
  ca: `${PREFIX}ca`,
  throttlers: `${PREFIX}throttlers`,
  /** It is never created. */
  probe: `${PREFIX}probe`,
} as const;

export const RULES_CHANNEL = `${PREFIX}rules-changed`;

export function throttleKey(queueId: string): string {
  return `${PREFIX}throttle:${queueId}`;
}

export function receiptKey(writeId: string): string {
  return `${PREFIX}receipt:${writeId}`;
}
