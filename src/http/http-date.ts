import { headerValue, type HeaderList } from './headers.js';

/** IMF-fixdate and the RFC 850 form. */
const WITH_ZONE = /^[a-z]{3,9}, \d\d?[ -][a-z]{3}[ -](\d\d){1,2} \d\d:\d\d:\d\d GMT$/i;
const ASCTIME = /^[a-z]{3} [a-z]{3} [ \d]\d \d\d:\d\d:\d\d \d{4}$/i;

/** RFC 9110 section 5.6.7. Date.parse alone takes "3600" for a year, and asctime for local time. */
export function parseHttpDate(text: string): number | undefined {
  const inUtc = ASCTIME.test(text) ? `${text} GMT` : WITH_ZONE.exec(text)?.[0];
  const time = Date.parse(inUtc ?? '');
  return Number.isNaN(time) ? undefined : time;
}

export function dateIn(headers: HeaderList, lowerCaseName: string): number | undefined {
  return parseHttpDate(headerValue(headers, lowerCaseName) ?? '');
}

/** RFC 9110 section 10.2.3: seconds, or a date. In milliseconds, and zero if the head does not say. */
export function retryAfterIn(headers: HeaderList): number {
  const value = headerValue(headers, 'retry-after') ?? '';
  const ms = /^\d+$/.test(value) ? Number(value) * 1000 : (parseHttpDate(value) ?? 0) - Date.now();
  return ms > 0 ? ms : 0;
}
