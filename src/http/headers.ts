export type Header = readonly [name: string, value: string];

/** In wire order, with case and repeats kept. Each character of a value is one byte (Latin-1). */
export type HeaderList = readonly Header[];

/** Pairs up Node's flat list of names and values. */
export function toPairs(raw: readonly string[]): Header[] {
  const pairs: Header[] = [];
  for (let index = 0; index + 1 < raw.length; index += 2) {
    pairs.push([raw[index] as string, raw[index + 1] as string]);
  }
  return pairs;
}

export function isNamed([name]: Header, lowerCaseName: string): boolean {
  return name.length === lowerCaseName.length && name.toLowerCase() === lowerCaseName;
}

/** The field's value, with repeats joined by commas (RFC 9110 section 5.3). */
export function headerValue(headers: HeaderList, lowerCaseName: string): string | undefined {
  let joined: string | undefined;
  for (const header of headers) {
    if (!isNamed(header, lowerCaseName)) continue;
    joined = joined === undefined ? header[1] : `${joined}, ${header[1]}`;
  }
  return joined;
}

export function withoutHeaders(headers: HeaderList, ...lowerCaseNames: string[]): Header[] {
  return headers.filter(([name]) => !lowerCaseNames.includes(name.toLowerCase()));
}

export function listTokens(value: string | undefined): string[] {
  if (!value) return [];
  // Most have one token, and a split is slow.
  if (!value.includes(',')) return [value.trim().toLowerCase()];
  return value.split(',').map((token) => token.trim().toLowerCase());
}

/** An HTTP/1.1 message head, or a trailer section, to be written as Latin-1. */
export function serializeHead(firstLine: string, headers: HeaderList): string {
  let head = `${firstLine}\r\n`;
  for (const [name, value] of headers) head += `${name}: ${value}\r\n`;
  return `${head}\r\n`;
}
