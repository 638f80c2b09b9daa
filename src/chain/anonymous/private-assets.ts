import { SlowStart, type Release } from '../../common/slow-start.js';
import type { Exchange } from '../../http/exchange.js';
import { HostBreakers } from '../learn/breakers.js';
import { withheldFields } from './fields.js';

interface Group {
  readonly key: string;
  /** How many private assets in a row make the whole group count as private. */
  readonly threshold: number;
}

const FIRST_ATTEMPTS_AT_ONCE = 4;
const MAX_WAIT_MS = 1_000;
const MAX_PATH_LENGTH = 200;

/** Learns which of a host's assets need the whole request, so that they skip anonymous hops. */
export class PrivateAssets {
  private readonly breakers = new HostBreakers();
  private readonly slowStart = new SlowStart(FIRST_ATTEMPTS_AT_ONCE, MAX_WAIT_MS);

  includes(exchange: Exchange): boolean {
    return this.isAnyOpen(exchange.target.name, groupsOf(exchange));
  }

  /**
   * Resolves to nothing if an anonymous attempt would be wasted. Otherwise the caller makes one,
   * and reports whether its answer could be used.
   */
  async admit(exchange: Exchange): Promise<Release | undefined> {
    const host = exchange.target.name;
    const groups = groupsOf(exchange);
    // A page asks for all its images at once, before any answer could show that they are private.
    const release = await this.slowStart.acquire(`${host} ${groups[1].key}`);
    if (this.isAnyOpen(host, groups)) return void release(undefined);

    for (const { key } of groups) this.breakers.noteAttempt(host, key);
    return (wasUsable) => {
      for (const { key, threshold } of groups) {
        if (wasUsable === true) this.breakers.noteSuccess(host, key);
        if (wasUsable === false) this.breakers.noteRefusal(host, key, threshold, 0);
      }
      release(wasUsable);
    };
  }

  /** The whole request failed just as the anonymous one had, so the asset is missing, not private. */
  forget(exchange: Exchange): void {
    for (const { key } of groupsOf(exchange)) this.breakers.noteSuccess(exchange.target.name, key);
  }

  private isAnyOpen(host: string, groups: readonly Group[]): boolean {
    return groups.some(({ key }) => this.breakers.skips(host, key));
  }
}

/** Paths that differ only in their ids; the top folder; and the whole host. Wider needs more proof. */
function groupsOf({ path, resourceTypes, headers }: Exchange): [Group, Group, Group] {
  const kind = `${resourceTypes[0]} ${withheldFields(headers).length > 0 ? 'withheld' : 'plain'}`;
  const template = path
    .slice(0, MAX_PATH_LENGTH)
    .replace(/\?.*/, '')
    .replace(/[\da-f-]{8,}|\d+/gi, '#');
  const folder = template.slice(0, template.indexOf('/', 1) + 1);
  return [
    { key: `${kind} path ${template}`, threshold: 3 },
    { key: `${kind} folder ${folder}`, threshold: 8 },
    { key: kind, threshold: 16 },
  ];
}
