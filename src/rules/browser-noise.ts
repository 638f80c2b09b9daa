import type { Matcher } from './schema.js';

/** Updates, dictionaries, models, lists, push messages and telemetry. */
const SERVICE_HOSTS = [
  // Chrome
  '*.gvt1.com',
  '*.gvt2.com',
  '*.gvt3.com',
  'android.clients.google.com',
  'clients2.googleusercontent.com',
  'connectivitycheck.gstatic.com',
  'mtalk.google.com',
  'sb-ssl.google.com',
  'safebrowsing.google.com',
  ...[
    'chromewebstore',
    'clientservices',
    'content-autofill',
    'optimizationguide-pa',
    'safebrowsing',
    'update',
  ].map((service) => `${service}.googleapis.com`),
  // Firefox
  '*.cdn.mozilla.net',
  '*.services.mozilla.com',
  '*.telemetry.mozilla.org',
  'ads.mozilla.org',
  'aus5.mozilla.org',
  'ciscobinary.openh264.org',
  'detectportal.firefox.com',
  'services.addons.mozilla.org',
  'versioncheck-bg.addons.mozilla.org',
];

/** What Firefox's new tab loads. That is a page, though nobody has opened it. */
const NEW_TAB_URLS = [
  String.raw`accounts\.firefox\.com/metrics-flow`,
  String.raw`firefox-settings-attachments\.cdn\.mozilla\.net/main-workspace/`,
];

/** On hosts that people also crawl, only these paths. */
const SERVICE_URLS = [
  String.raw`accounts\.google\.com/ListAccounts`,
  String.raw`clients[1-6]\.google\.com/(?:time|service|uma|chrome-sync|domainreliability)/`,
  String.raw`dl\.google\.com/(?:release2|diffgen-puffin|chromewebstore|widevine-cdm)/`,
  String.raw`www\.google\.com/(?:async/|complete/search|dl/release2/)`,
  String.raw`www\.googleapis\.com/chromewebstore/`,
  String.raw`www\.gstatic\.com/(?:generate_204|chrome/|ohttp_gateway/)`,
];

const startingWith = (urls: readonly string[]): string => `^https?://(?:${urls.join('|')})`;

/** What Chrome and Firefox fetch for themselves, and no page's request to the same hosts. */
export const BROWSER_NOISE: Matcher = {
  hosts: SERVICE_HOSTS,
  regex: startingWith([...SERVICE_URLS, ...NEW_TAB_URLS]),
  except: {
    initiator: 'page',
    except: { regex: startingWith(NEW_TAB_URLS), except: { resourceTypes: ['document'] } },
  },
};
