// The process that launch() starts. It lives as long as its channel to the parent.
import { once } from 'node:events';
import type { LaunchRequest } from '../options/launch-messages.js';
import { serveParent } from './launch.js';

await serveParent({
  request: once(process, 'message').then(([request]) => request as LaunchRequest),
  answer: (message) => new Promise((sent) => process.send?.(message, sent)),
  closed: once(process, 'disconnect'),
});
