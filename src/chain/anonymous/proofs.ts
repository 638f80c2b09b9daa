import { LRUCache } from 'lru-cache';
import { atMost } from '../../common/bounded.js';
import { sha256 } from '../../common/hash.js';
import { LIMITS } from '../../common/limits.js';
import { HOUR_MS } from '../../common/time.js';
import type { Exchange, Reply } from '../../http/exchange.js';
import { isPrivatePage, provesPublic } from '../../rules/direct/answers.js';
import { areaOf, trackerKindOf } from '../../rules/direct/doubts.js';

/** Why an asset is paid for now, and the kinds that its answer can prove public. */
export interface Doubt {
  readonly reason: string;
  readonly kinds: readonly string[];
}

const MAX_WAIT_MS = 1_000;

/** DOUBTFUL ASSETS: the kinds that have proved public. Keys are hashed, as a site picks their length. */
export class Proofs {
  private readonly privateAreas = new LRUCache<string, true>(atMost(LIMITS.assetKinds));
  /** The latest proof of each kind or, with none, its latest answer. */
  private readonly results = new LRUCache<string, { isPublic: boolean; at: number }>(
    atMost(LIMITS.assetKinds),
  );
  /** The first request of a kind, for at most a second. */
  private readonly pending = new Map<string, Promise<void>>();

  notePage(exchange: Exchange, reply: Reply): void {
    if (isPrivatePage(reply)) this.privateAreas.set(sha256(areaOf(exchange)), true);
  }

  doubtAbout(exchange: Exchange, hasCredentials: boolean): Doubt | undefined {
    const trackerKind = trackerKindOf(exchange);
    const area = hasCredentials ? this.privateAreaOf(exchange) : undefined;
    const kinds = [area, trackerKind && sha256(trackerKind)]
      .filter((kind) => kind !== undefined)
      .filter((kind) => !this.resultOf(kind)?.isPublic);
    if (kinds.length === 0) return undefined;
    const reason =
      kinds[0] === area
        ? 'it is under a private page, where no asset has proved public'
        : 'no asset of this host with these parameters has proved public';
    return { reason, kinds };
  }

  /** Set while the first of this kind is on its way. */
  firstAnswerFor({ kinds }: Doubt): Promise<void> | undefined {
    return this.pending.get(kinds.join());
  }

  /** To be called as a doubtful request is sent whole. It returns what takes the answer, if any. */
  expect(exchange: Exchange, { kinds }: Doubt): (reply: Reply | undefined) => void {
    const key = kinds.join();
    // Pixels never prove public, and must not each wait for the one before.
    const isFirst = !this.pending.has(key) && kinds.some((kind) => !this.resultOf(kind));
    const endWait = isFirst ? this.startWait(key) : undefined;
    return (reply) => {
      // An error or a 304 shows nothing either way.
      if (reply && reply.status < 400 && reply.status !== 304) {
        const result = { isPublic: provesPublic(exchange, reply), at: Date.now() };
        for (const kind of kinds)
          if (!this.resultOf(kind)?.isPublic) this.results.set(kind, result);
      }
      endWait?.();
    };
  }

  private privateAreaOf(exchange: Exchange): string | undefined {
    if (this.privateAreas.size === 0) return undefined;
    const area = sha256(areaOf(exchange));
    return this.privateAreas.get(area) ? area : undefined;
  }

  private startWait(key: string): () => void {
    let resolve: () => void;
    const answered = new Promise<void>((settle) => (resolve = settle));
    const end = (): void => {
      clearTimeout(timer);
      if (this.pending.get(key) === answered) this.pending.delete(key);
      resolve();
    };
    const timer = setTimeout(end, MAX_WAIT_MS);
    this.pending.set(key, answered);
    return end;
  }

  private resultOf(kind: string): { isPublic: boolean } | undefined {
    const result = this.results.get(kind);
    return result && Date.now() - result.at < HOUR_MS ? result : undefined;
  }
}
