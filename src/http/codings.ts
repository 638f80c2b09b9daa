import { isNamed, type HeaderList } from './headers.js';

/** Takes these content codings out of Accept-Encoding. */
export function withoutCodings(headers: HeaderList, codings: readonly string[]): HeaderList {
  return headers.map((header) => {
    if (!isNamed(header, 'accept-encoding')) return header;
    const offers = header[1].split(',');
    const kept = offers.filter(
      (offer) => !codings.includes(offer.replace(/;.*/, '').trim().toLowerCase()),
    );
    return kept.length === offers.length ? header : [header[0], kept.join().trim() || 'identity'];
  });
}
