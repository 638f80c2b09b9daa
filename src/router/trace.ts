// The fields that --trace adds (RFC 9209 and RFC 9211). Ours go after any from the origin's side.
import type { Reply } from '../http/exchange.js';
import type { Header } from '../http/headers.js';
import { structuredString } from '../http/proxy-error.js';
import type { RequestContext } from './request-context.js';

export function withTrace(reply: Reply, context: RequestContext): Reply {
  const proxyStatus = ['shunpike', ...proxyStatusOf(reply, context)].join('; ');
  const added: Header[] = [['Proxy-Status', proxyStatus], cacheStatusOf(context)];
  return { ...reply, headers: [...reply.headers, ...added] };
}

export function cacheStatusOf({ cacheStatus = 'fwd=bypass' }: RequestContext): Header {
  return ['Cache-Status', `shunpike; ${cacheStatus}`];
}

function proxyStatusOf(reply: Reply, { attempts, servedBy, start }: RequestContext): string[] {
  const used = attempts.findLast(({ outcome }) => outcome === 'delivered') ?? attempts.at(-1);
  if (!used) return [`details=${structuredString(`from the ${servedBy}`)}`];
  const parameters = [
    `next-hop=${structuredString(used.route)}`,
    `received-status=${used.status ?? reply.status}`,
    `attempts=${attempts.length}`,
  ];
  if (start && start !== 'first-hop') parameters.push(`start=${start}`);
  const sign = used.sign ?? attempts.findLast((attempt) => attempt.sign)?.sign;
  if (sign) parameters.push(`sign=${structuredString(sign)}`);
  if (used.anonymous) parameters.push('anonymous');
  if (attempts.some(({ repeatedWhole }) => repeatedWhole)) parameters.push('repeated-whole');
  return parameters;
}
