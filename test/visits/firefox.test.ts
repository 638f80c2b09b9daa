// Firefox names a request's cause and purpose with other fields than Chromium does.
import { expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { firefox } from './browsers.js';
import {
  BEHIND_SERVICE_WORKER,
  CHALLENGE_LOOP,
  expectToMoveSoon,
  FRAMED_CHALLENGE,
  POST_BACK,
  SINGLE_SIGN_ON,
} from './flows.js';
import { exitsOf, pagesIn, requestsFor, useBrowser } from './harness.js';
import { DATACENTER, RESIDENTIAL } from './network.js';
import { WIDGET } from './web.js';

describeWith(['firefox-esr'], 'in Firefox', () => {
  const judge = useBrowser(firefox);

  test('single sign-on takes one exit of a gateway', async () => {
    expect(exitsOf(await judge(SINGLE_SIGN_ON))).toHaveLength(1);
  });

  test('a login outlasts a POST back from another site', async () => {
    const requests = await judge(POST_BACK, { hasSession: true });
    expect(exitsOf(requestsFor('/paid', requests))).toEqual([RESIDENTIAL]);
  });

  test("a challenge's frame that names no page takes the page's exit", async () => {
    expect(exitsOf(requestsFor(WIDGET, await judge(FRAMED_CHALLENGE)))).toEqual([RESIDENTIAL]);
  });

  // Its reload has neither Referer nor Cache-Control.
  test('a challenge that datacenters never pass is left for residential', async () => {
    expectToMoveSoon(await judge(CHALLENGE_LOOP));
  });

  test('a navigation behind a service worker is a page', async () => {
    expect(exitsOf(pagesIn(await judge(BEHIND_SERVICE_WORKER)))).toEqual([DATACENTER]);
  });
});
