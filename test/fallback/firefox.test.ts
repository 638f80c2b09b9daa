import { describeWith } from '../support/needs.js';
import { FIREFOX } from './clients.js';
import { testEveryBrowser } from './every-browser.js';
import { testEveryClient } from './every-client.js';
import { useClient } from './harness.js';

describeWith(FIREFOX.needs, FIREFOX.name, () => {
  const harness = useClient(FIREFOX);
  testEveryClient(harness, FIREFOX);
  testEveryBrowser(harness, FIREFOX);
});
