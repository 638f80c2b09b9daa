import { SlowStart } from '../../common/slow-start.js';
import type { Exchange } from '../../http/exchange.js';
import { ProxyError } from '../../http/proxy-error.js';
import { parameterNamesIn } from '../../rules/direct/doubts.js';
import { withheldFields } from '../../rules/direct/fields.js';
import { HostBreakers } from '../learn/breakers.js';
import { firstWaitAfter } from '../learn/probe-schedule.js';
import type { Judged } from '../verdict.js';

interface Group {
  readonly key: string;
  /** How many wasted attempts in a row make the whole group skip anonymous hops. */
  readonly threshold: number;
}

/** Takes the result of an anonymous attempt, or nothing if none was made. */
export type Report = (judged: Judged | undefined) => void;

const FIRST_ATTEMPTS_AT_ONCE = 4;
const MAX_WAIT_MS = 1_000;
const MAX_PATH_LENGTH = 200;
/** A signature that is a whole segment, a hash or a number. */
const ID = /[\w=~-]{16,}(?=\/)|[\da-f-]{8,}|\d+/gi;
/** For failures that neither a missing cookie nor a signed link explains. */
const WHOLE_HOST: Group = { key: 'host', threshold: 4 };

/** LEFT ALONE: learns which of a host's assets an anonymous hop cannot serve, so that they skip it. */
export class PrivateAssets {
  private readonly breakers = new HostBreakers();
  private readonly slowStart = new SlowStart(FIRST_ATTEMPTS_AT_ONCE, MAX_WAIT_MS);

  /** Why an anonymous attempt would be wasted, if it would. */
  whySkipped(exchange: Exchange, groups = groupsOf(exchange)): string | undefined {
    const isOpen = ({ key }: Group): boolean => this.breakers.skips(exchange.target.name, key);
    if (isOpen(WHOLE_HOST)) return 'the host has been refusing or ignoring anonymous requests';
    return groups.some(isOpen) ? 'such assets have needed the whole request' : undefined;
  }

  /** Resolves to nothing if an anonymous attempt would be wasted. Otherwise the caller makes one. */
  async admit(exchange: Exchange): Promise<Report | undefined> {
    const host = exchange.target.name;
    const groups = groupsOf(exchange);
    // A page asks for all its images at once, before any answer could show that they are private.
    const release = await this.slowStart.acquire(`${host} ${groups[0].key}`);
    if (this.whySkipped(exchange, groups)) return void release(undefined);

    const all = [...groups, WHOLE_HOST];
    for (const { key } of all) this.breakers.noteAttempt(host, key);
    return (judged) => {
      if (!judged || judged.wasCut || exchange.cancellation.cancelled) return release(undefined);
      const { outcome, sign, needsWhole } = judged;
      const hasFailed = outcome instanceof ProxyError;
      const wasUsable = !hasFailed && !sign && !needsWhole;
      if (wasUsable) {
        for (const { key } of all) this.breakers.noteSuccess(host, key);
      } else {
        for (const { key, threshold } of needsWhole ? groups : all)
          this.breakers.noteRefusal(host, key, threshold, 0, firstWaitAfter(outcome));
      }
      release(wasUsable);
    };
  }

  /** The whole request failed just as the anonymous one had, so the asset is missing, not private. */
  forget(exchange: Exchange): void {
    for (const { key } of [...groupsOf(exchange), WHOLE_HOST])
      this.breakers.noteSuccess(exchange.target.name, key);
  }
}

/** Assets that are likely to fare alike. A wider group needs more proof. A burst waits by the first. */
function groupsOf({ path, resourceTypes, headers }: Exchange): [Group, ...Group[]] {
  const kind = `${resourceTypes[0]} ${withheldFields(headers).length > 0 ? 'withheld' : 'plain'}`;
  const [start = '', query] = path.split('?', 2);
  const template = start.slice(0, MAX_PATH_LENGTH).replace(ID, '#');
  const folder = template.slice(0, template.indexOf('/', 1) + 1);
  const groups: [Group, ...Group[]] = [
    { key: `${kind} folder ${folder}`, threshold: 8 },
    { key: `${kind} path ${template}`, threshold: 3 },
    { key: kind, threshold: 16 },
  ];
  // Signed links share their parameters, wherever they are.
  const names = query && parameterNamesIn(`?${query}`).slice(0, MAX_PATH_LENGTH);
  if (query) groups.unshift({ key: `${kind} query ${names}`, threshold: 4 });
  return groups;
}
