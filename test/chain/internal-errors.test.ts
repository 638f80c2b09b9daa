import { expect, test, vi } from 'vitest';
import { RuleList } from '../../src/rules/match/rule-list.js';
import { Dialer } from '../../src/upstream/dial/dialer.js';
import { TrafficLog } from '../../src/usage/traffic-log.js';
import { defer } from '../support/cleanup.js';
import { request } from '../support/clients.js';
import { startDaemon } from '../support/daemon.js';
import { startOrigin } from '../support/origins.js';

test.each([
  ['deciding', RuleList.prototype, 'find'],
  ['dialling', Dialer.prototype, 'open'],
  ['recording', TrafficLog.prototype, 'record'],
])('a bug in %s is a 500, and only the log has its cause', async (_, owner, method) => {
  const [origin, daemon] = [await startOrigin('plain'), await startDaemon()];
  daemon.mayLogErrors = true;
  const spy = vi.spyOn(owner, method).mockImplementation(() => {
    throw new TypeError('the bug');
  });
  defer(() => spy.mockRestore());

  const { status, text } = await request(daemon, origin.url);
  expect([status, text.includes('the bug')]).toEqual([500, false]);
  expect(daemon.logs.find(({ level }) => level === 50).err.message).toBe('the bug');
  spy.mockRestore();
  expect((await request(daemon, origin.url)).status).toBe(200);
});
