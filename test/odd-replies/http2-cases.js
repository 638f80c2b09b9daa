// HTTP/2 responses as sloppy origins and gateways send them, in the form of http2-origin.js.
// Where we differ from Chromium, as with a false length, docs/security.md says so.
const BODY = 'pear and quince';
const LENGTH = ['content-length', String(BODY.length)];

const reply = (fields, more) => ({
  fields: [['content-type', 'text/html'], ...fields],
  body: BODY,
  ...more,
});

const FIELDS = [
  ['connection', 'keep-alive'],
  ['connection', 'close'],
  ['connection', 'Upgrade'],
  ['keep-alive', 'timeout=5, max=100'],
  ['proxy-connection', 'keep-alive'],
  ['upgrade', 'h2,h2c'],
  ['te', 'gzip'],
  ['x-mark', ''],
  ['x-mark', 'caf\xe9'],
  ['x-mark', 'a\tb'],
  ['x-other', ' padded '],
  ['x_under.dot', 'a'],
  ['host', 'example.test'],
  ['trailer', 'x-late'],
  ['content-length', 'fifteen'],
  ['content-length', ''],
  ['content-length', '-1'],
  ['content-length', '015'],
  ['content-length', '15, 15'],
  ['content-length', '15 '],
  ['content-encoding', 'identity'],
  ['date', 'yesterday'],
];

export const HTTP2_WHOLE = [
  ...FIELDS.map((field) => reply([field])),
  reply([LENGTH, LENGTH]),
  reply([
    ['x-mark', 'one'],
    ['x-mark', 'two'],
  ]),
  reply([['content-type', 'text/html']]),
  reply([
    ['etag', '"a"'],
    ['etag', '"b"'],
  ]),
  reply([], { status: '299' }),
  reply([], { status: '599' }),
  reply([['keep-alive', 'timeout=5']], { status: '404' }),
  reply([], { hints: [['link', '</a.css>; rel=preload']] }),
  reply([], { hints: [['keep-alive', 'timeout=5']] }),
  reply([], { trailers: [['x-late', 'a']] }),
  reply([LENGTH], { trailers: [['x-late', 'a']] }),
];

export const HTTP2_CUT = [
  reply([], { cut: 'reset' }),
  reply([], { cut: 'close' }),
  reply([['content-length', '400']], { cut: 'reset' }),
  reply([['content-length', '400']], { cut: 'close' }),
];
