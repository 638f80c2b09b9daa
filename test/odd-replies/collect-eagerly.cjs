// Preloaded into a daemon: collects garbage as soon as an HTTP/2 stream or session has closed, and
// prints a line for each native session that is collected.
const { createHook } = require('node:async_hooks');
const { EventEmitter } = require('node:events');

const sessions = new FinalizationRegistry(() => process.stderr.write('collected\n'));
createHook({
  init: (_id, type, _trigger, handle) => type === 'HTTP2SESSION' && sessions.register(handle),
}).enable();

const { emit } = EventEmitter.prototype;
EventEmitter.prototype.emit = function (event, ...args) {
  if (event === 'close' && /Http2/.test(this.constructor.name)) process.nextTick(globalThis.gc);
  return emit.call(this, event, ...args);
};
setInterval(globalThis.gc, 200).unref();
