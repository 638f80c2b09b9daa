// Raw HTTP/1 responses, as old and sloppy servers write them. Each is a string, or its pieces.
const BODY = 'pear and quince';
const TYPE = 'Content-Type: text/html\r\n';
const LENGTH = `Content-Length: ${BODY.length}\r\n`;
const CHUNKED = 'Transfer-Encoding: chunked\r\n';
const CHUNKS = `f\r\n${BODY}\r\n0\r\n\r\n`;
const OK = 'HTTP/1.1 200 OK\r\n';

const reply = (fields, body = BODY, status = OK) => `${status}${TYPE}${fields}\r\n${body}`;

const STATUS_LINES = [
  'HTTP/1.1 200',
  'HTTP/1.1 200 ',
  'HTTP/1.1    200    Fine',
  'HTTP/1.1 200OK',
  'HTTP/1.1 404.2 Gone',
  'HTTP/1.1',
  'HTTP/1.1 OK',
  'HTTP/1.1\t404 No',
  'HTTP/1.1 0200 OK',
  'http/1.1 200 ok',
  'HTTP/1.0 200 OK',
  'HTTP/0.9 200 OK',
  'HTTP/1.2 200 OK',
  'HTTP/2 200',
  'HTTP/2.0 200 OK',
  'HTTP/3 200',
  'HTTP 200 OK',
  'HTTP/ 200',
  'HTTPS/1.1 200 OK',
  'HTTP/1.1 200 Tr\xe8s bien',
  'HTTP/1.1 200 O\x01K',
  'HTTP/1.1 299 Odd',
  'HTTP/1.1 599 Odd',
  ' HTTP/1.1 200 OK',
  '\r\nHTTP/1.1 200 OK',
  '\r\n\r\nHTTP/1.1 200 OK',
  '\xef\xbb\xbfHTTP/1.1 200 OK',
  'hhttHTTP/1.1 200 OK',
  'warning HTTP/1.1 200 OK',
];

const FIELDS = [
  'X-Mark:tight',
  'X-Mark:',
  'X-Mark \t: late colon',
  'X-Mark: \t padded \t ',
  'X-Mark: one\r\n two\r\n\tthree',
  'X-Mark:\r\n folded',
  'X-Mark: a\r\n \r\n b',
  'X-Mark: caf\xc3\xa0',
  'X-Mark: a\rX-Other: b',
  'X-Mark: a\r\r',
  'X-Mark: a\nX-Mark: b',
  'X Mark: spaced',
  'X-Mark(1): bracket',
  'X-M\xe4rk: latin',
  ': nameless',
  'no colon here',
  'no colon\r\n X-Mark: after',
  'HTTP/1.1 404 Again',
  'X-Mark: nul\0',
  'Connection: close, X-Other',
  'Keep-Alive: timeout=x',
  'Upgrade: h2,h2c',
  'Trailer: X-Late',
  'TE: gzip',
  'Status: 404 Not Found',
  'Content-Encoding: none',
  'Location: /a\r\nLocation: /a',
  'Location: /a\r\nLocation: /b',
  'Content-Disposition: inline\r\nContent-Disposition: inline; filename=b',
];

const LENGTHS = [
  '015',
  '15, 15',
  '15\r\nContent-Length:15',
  '15\r\nContent-Length: 4',
  '15, 4',
  '4',
  '0',
  '',
  '-1',
  '+4',
  '4 bytes',
  '4.0',
  '0x4',
  '99999999999999999999',
  '\r\n 15',
];

const CODINGS = [
  'Chunked',
  'chunked\t',
  'chunked, chunked',
  'identity, chunked',
  'chunked, identity',
  'identity',
  'chunked;q=1',
  '',
  'chunked\r\nContent-Length: 4',
  'chunked\r\nContent-Length: 4\r\nContent-Length: 5',
];

const CHUNKINGS = [
  `F\r\n${BODY}\r\n0\r\n\r\n`,
  `000f\r\n${BODY}\r\n000\r\n\r\n`,
  `f  \r\n${BODY}\r\n0 \r\n\r\n`,
  `f\n${BODY}\n0\n\n`,
  `f ; a="b\x01"\r\n${BODY}\r\n0;z\r\n\r\n`,
  `f\r\n${BODY}\r\n0\r\nX-Late: 1\r\nno colon\r\nContent-Length: 1\r\n\r\n`,
  `${CHUNKS}and more`,
];

const HINTS = [
  '100 Continue\r\n',
  '102 Busy\r\nX Y: z\r\n',
  '103 Hints\nContent-Length: 5\n',
  '199\r\n',
];

export const WHOLE = [
  ...STATUS_LINES.map((line) => reply(LENGTH, BODY, `${line}\r\n`)),
  ...FIELDS.map((field) => reply(`${field}\r\n${LENGTH}`)),
  ...LENGTHS.map((length) => reply(`Content-Length: ${length}\r\n`)),
  ...CODINGS.map((coding) => reply(`Transfer-Encoding: ${coding}\r\n`, CHUNKS)),
  ...CHUNKINGS.map((chunks) => reply(CHUNKED, chunks)),
  ...HINTS.map((hint) => `HTTP/1.1 ${hint}\r\n${reply(LENGTH)}`),
  reply(CHUNKED, CHUNKS, 'HTTP/1.0 200 OK\r\n'),
  reply(`Transfer-Encoding: identity\r\n${LENGTH}`),
  reply('').replaceAll('\r\n', '\n'),
  `${OK}${TYPE}\n${BODY}\r\n\r\n indented: text`,
  `${OK} X-Mark: first line indented\r\n${TYPE}\r\n${BODY}`,
  [OK, 'X-Mark: one\r\n', ' two\r', `\n${TYPE}\r`, `\n${BODY}`],
  ['HT', `TP/1.1 200 OK\r\n${TYPE}${CHUNKED}\r\n0`, `f\r\n${BODY}\r`, '\n0\r\n\r\n'],
  'HTTP/1.1 302 Found\r\nLocation: /next\r\n',
  `HTTP/1.1 302 Found\r\nLocation: /next\r\nContent-Length: 90\r\n\r\nmoved`,
  `HTTP/1.1 302 Found\r\nLocation: /next\r\n${CHUNKED}\r\nnot chunks`,
];

/** A page shows what arrived of these, and a script's fetch is told that they failed. */
export const CUT = [
  reply('Content-Length: 400\r\n'),
  [reply('Content-Length: 400\r\n', 'pear '), 'and quince'],
  reply(CHUNKED, `f\r\n${BODY}\r\n`),
  reply(CHUNKED, `f\r\n${BODY}\r\n0\r\n`),
  reply(CHUNKED, `ff\r\n${BODY}`),
  reply(CHUNKED, `f\r\n${BODY}\r\nFatal error`),
  reply('Content-Length: 900000\r\n', `<!--${'.'.repeat(300_000)}-->${BODY}`),
];
