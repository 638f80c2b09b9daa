import { expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { chromium } from './browsers.js';
import { exitsOf, pagesIn, useBrowser } from './harness.js';
import { DATACENTER } from './network.js';
import { ROUNDCUBE, startRoundcube } from './roundcube.js';
import { SHOP as MAIL } from './web.js';

describeWith(['chromium', 'php', ROUNDCUBE], 'Roundcube with ip_check', () => {
  const judge = useBrowser(chromium);

  test('stays signed in, and on the datacenter, after a URL that is 403 for everybody', async () => {
    const roundcube = await startRoundcube();
    const requests = await judge({
      straight: 'datacenter',
      sites: () => ({ [MAIL]: roundcube }),
      async browse({ tab, open, run, withPort }) {
        const screen = () => run('rcmail.env.task');
        await tab.goto(withPort(`${MAIL}/`));
        const seen = [await screen()];
        await tab.fill('[name=_user]', 'ada');
        await tab.fill('[name=_pass]', 'secret');
        await tab.press('[name=_pass]', 'Enter');
        await tab.waitForURL(/_task=mail/);
        seen.push(await screen(), await open(`${MAIL}/logs/`));
        await tab.goto(withPort(`${MAIL}/?_task=settings`));
        return [...seen, await screen()];
      },
      sees: ['login', 'mail', '403', 'settings'],
    });
    const served = pagesIn(requests).filter(({ status }) => status !== 403);
    expect(exitsOf(served)).toEqual([DATACENTER]);
  });
});
