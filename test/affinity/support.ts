// The chain with no sockets: a function answers in place of the network.
import { pino } from 'pino';
import { Attempts } from '../../src/chain/attempts.js';
import { exchangeFor } from '../../src/chain/explain/question.js';
import { ChainState } from '../../src/chain/state.js';
import { ProxyError } from '../../src/http/proxy-error.js';
import { compileRules } from '../../src/rules/compile.js';
import { parseDocument } from '../../src/rules/config/document.js';
import { decide } from '../../src/rules/decision.js';
import { matchInputOf } from '../../src/rules/match/input.js';
import { SessionRegistry } from '../../src/sessions/registry.js';

const log = pino({ enabled: false });

export const DC = { name: 'dc', proxyUrl: 'http://dc.test:1' };
export const RES = { name: 'res', proxyUrl: 'http://res.test:1' };
export const GATEWAY = { name: 'gate', proxyUrl: 'http://me-{session}:pw@gate.test:1' };

export const OK = [200];
export const FORBIDDEN = [403];
export const DOWN = [503];
export const CHALLENGE = [403, ['cf-mitigated', 'challenge']];
export const giving = (cookie) => [200, ['Set-Cookie', cookie]];
export const DEAD = new ProxyError('end-proxy-refused', 'no exit', {
  stage: 'tunnel',
  mayBeExitsFault: true,
});

export const OPENED = { 'Sec-Fetch-Dest': 'document', 'Sec-Fetch-Site': 'none' };
export const from = (page, destination = 'empty') => ({
  Referer: page,
  'Sec-Fetch-Dest': destination,
});

export async function startChain(chain) {
  const sessions = new SessionRegistry();
  const state = new ChainState(() => false, sessions.requesterOf);
  const usage = { countAttempt() {}, countBackoff() {} };
  const usualConnection = { destroyed: false };
  let rules;
  const setChain = async (input) => (rules = await compileRules(parseDocument({ chain: input })));
  await setChain(chain);

  /**
   * `answers` is a list with one for each attempt, or has one for each hop by name; 200 by default.
   * Resolves to what the client got, and to the hop and address of each attempt.
   */
  async function ask(url, headers = {}, options = {}) {
    const { answers = {}, connection = usualConnection, ...question } = options;
    const exchange = { ...exchangeFor({ url, headers, ...question }), connection, isHttp2: true };
    if (exchange.session) sessions.countRequest(exchange.session);
    const addresses = [];
    const send = async (_, { proxy, attribution }) => {
      const answer = (await (answers[addresses.length] ?? answers[attribution.route])) ?? OK;
      addresses.push(proxy ? `${proxy.username}@${proxy.host}` : 'home');
      if (answer instanceof ProxyError) throw answer;
      const [status, ...fields] = answer;
      return { status, headers: fields, body: Buffer.from(addresses.at(-1)) };
    };
    const decision = decide(rules, matchInputOf(exchange), () => false);
    const context = { rules, decision, attempts: [] };
    const { status, body } = await new Attempts({ send }, usage, state, log)
      .run(exchange, context)
      .catch((error) => {
        if (!(error instanceof ProxyError)) throw error;
        return { status: error.status };
      });
    const { start, attempts } = context;
    const hops = attempts.map(({ route }) => route);
    return { status, address: body?.toString(), start, hops, addresses, attempts, decision };
  }
  return { ask, setChain, sessions, hops: () => rules.chain.hops };
}
