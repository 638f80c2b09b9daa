// Patterns that are valid, and can never match a URL as clients send it. Pure.
import { globPattern } from '../match/patterns.js';

const SCHEMES = ['http', 'https', 'ws', 'wss'];
const NOT_ASCII = /[^!-~]/;
const ENCODE = 'URLs come percent-encoded, and hosts in punycode; write é as %C3%A9';
const DEFAULT_PORT = 'URLs come without their default port; leave it out';

/** Why the glob can never match, if that is plain. */
export function faultOfGlob(glob: string): string | undefined {
  if (NOT_ASCII.test(withoutGroups(glob, /\{[^{}]*\}/g))) return ENCODE;
  if (!startsLikeUrl(glob)) return 'a glob covers the whole URL; start it with **/ or https://';
  const [, scheme = '', authority = '', rest] = /^([^/]*):\/\/([^/]*)(.*)$/.exec(glob) ?? [];
  const host = authority.split('**', 1)[0] ?? '';
  if (/[A-Z]/.test(withoutGroups(scheme + host, /\{[^{}]*\}/g))) {
    return 'a scheme and a host come in lower case; write them so';
  }
  if (hasDefaultPort(scheme, authority)) return DEFAULT_PORT;
  if (rest === '' && !authority.includes('**')) return 'every URL has a path; end it with /**';
  return undefined;
}

export function faultOfRegex(regex: string): string | undefined {
  if (/^\/(?:\^.*\/[a-z]*|.*[^\\]\$\/[a-z]*|.*\\\..*\/g?ig?)$/s.test(regex)) {
    return 'it is written as a /literal/; leave out the slashes and flags';
  }
  // One branch may be enough to match.
  const required = withoutGroups(regex, /\[[^\]]*\]|\([^()]*\)|.[?*]/g);
  if (required.includes('|') || required.includes('(')) return undefined;
  if (NOT_ASCII.test(required)) return ENCODE;
  const [, scheme = '', authority = ''] =
    /^\^?(\w+\??):\/\/([^/]*)\//.exec(regex.replaceAll('\\/', '/')) ?? [];
  if (hasDefaultPort(scheme, authority)) return DEFAULT_PORT;
  if (/^\^[\w?]+:\/\/(?:[\w-]|\\\.)+\$$/.test(regex))
    return 'every URL has a path; put / for the $';
  const start = /^\^([\w/]+)(?![?*{])/.exec(regex)?.[1]?.toLowerCase();
  if (start && !SCHEMES.some((one) => one.startsWith(start))) {
    return 'it is searched in the whole URL; start it with ^https?://, or leave out the ^';
  }
  return undefined;
}

function withoutGroups(pattern: string, group: RegExp): string {
  return pattern.replace(group, '');
}

function startsLikeUrl(glob: string): boolean {
  const [, head = '', next] = /^(.*?)(\*\*|\/|$)/s.exec(glob) ?? [];
  // A group that spans the scheme's end may hold anything.
  if (head.split('{').length !== head.split('}').length || head.endsWith('\\')) return true;
  const pattern = globPattern(head.toLowerCase() + (next === '**' ? '*' : ''));
  const fitsScheme = SCHEMES.some((scheme) => pattern.test(`${scheme}:`));
  if (next === '**') return fitsScheme;
  return fitsScheme && /^\/(?:\/|\*\*|\*\/|\{)/.test(glob.slice(head.length));
}

function hasDefaultPort(scheme: string, authority: string): boolean {
  const port = { http: 80, ws: 80, https: 443, wss: 443 }[scheme];
  // With any scheme, :443 leaves only plain HTTP to that port.
  return authority.endsWith(`:${port ?? 443}`);
}
