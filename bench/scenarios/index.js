import { accessLog } from './access-log.js';
import { bounds } from './bounds.js';
import { connections } from './connections.js';
import { crawl } from './crawl.js';
import { download } from './download.js';
import { endProxy } from './end-proxy.js';
import { admin } from './admin.js';
import { farPage } from './far-page.js';
import { http2 } from './http2.js';
import { lists } from './lists.js';
import { newHost } from './new-host.js';
import { page } from './page.js';
import { churn, large, small } from './rates.js';
import { report } from './report.js';
import { rules } from './rules.js';
import { sessions } from './sessions.js';
import { staticDirect } from './static-direct.js';
import { throttlePace, throttleQueue } from './throttle.js';

/** Each has a `title`, `run(context)` for results by proxy, and `table` and `targets` of those. */
export const SCENARIOS = {
  small,
  large,
  churn,
  'new-host': newHost,
  'end-proxy': endProxy,
  'static-direct': staticDirect,
  http2,
  rules,
  lists,
  'access-log': accessLog,
  admin,
  'far-page': farPage,
  page,
  download,
  connections,
  sessions,
  'throttle-queue': throttleQueue,
  'throttle-pace': throttlePace,
  bounds,
  crawl,
  report,
};
