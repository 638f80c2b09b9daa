// What would leave from the user's own address.
import type { Exchange } from '../../http/exchange.js';
import { MiB } from '../../common/limits.js';

export interface DirectRow {
  /** False if it goes whole, with any cookies. */
  readonly anonymous: boolean;
  requests: number;
  bytes: number;
}

export interface DirectTables {
  readonly directHosts: (DirectRow & { readonly host: string })[];
  /** With their queries, as a query may name the visitor. */
  readonly directUrls: (DirectRow & { readonly url: string })[];
}

/** For each of the two lists. */
const MAX_ROWS = 100_000;
const MAX_TEXT_LENGTH = 32 * MiB;

export class DirectTraffic {
  private readonly hosts = new Listing();
  private readonly urls = new Listing();

  get isApproximate(): boolean {
    return this.hosts.isCut || this.urls.isCut;
  }

  add({ target, url }: Exchange, anonymous: boolean, bytes: number): void {
    this.hosts.add(target.name, anonymous, bytes);
    this.urls.add(url, anonymous, bytes);
  }

  tables(): DirectTables {
    return {
      directHosts: this.hosts.sorted().map(({ name, ...row }) => ({ host: name, ...row })),
      directUrls: this.urls.sorted().map(({ name, ...row }) => ({ url: name, ...row })),
    };
  }
}

class Listing {
  isCut = false;
  private readonly rows = new Map<string, DirectRow & { readonly name: string }>();
  private textLength = 0;

  add(name: string, anonymous: boolean, bytes: number): void {
    const key = `${anonymous} ${name}`;
    let row = this.rows.get(key);
    if (!row) {
      this.isCut ||= this.rows.size >= MAX_ROWS || this.textLength > MAX_TEXT_LENGTH;
      if (this.isCut) return;
      this.textLength += name.length;
      this.rows.set(key, (row = { name, anonymous, requests: 0, bytes: 0 }));
    }
    row.requests++;
    row.bytes += bytes;
  }

  /** What goes whole is first, as it tells a site the most. */
  sorted(): (DirectRow & { readonly name: string })[] {
    return [...this.rows.values()].sort(
      (a, b) => Number(a.anonymous) - Number(b.anonymous) || b.bytes - a.bytes,
    );
  }
}
