// Waits for an attempt's turn under the throttle rules. Its route may not outlast the wait.
import { hasSessionPlaceholder } from '../common/end-proxy.js';
import { ProxyError } from '../http/proxy-error.js';
import { StaleRoute, type AttemptThrottle, type Turn } from '../router/request-context.js';
import type { Egress } from './egress-picker.js';
import type { PlannedRequest } from './planned-request.js';
import type { ChainState } from './state.js';
import { labelOf } from './visit/locate.js';

/** Resolves to an error if the attempt is not to be made. Rejects only with a StaleRoute. */
export async function waitForTurn(
  throttle: AttemptThrottle,
  request: PlannedRequest,
  egress: Egress,
  state: ChainState,
): Promise<Turn | ProxyError> {
  const { requester, visitor } = request;
  const wasRetired = visitor.isRetired;
  const turn = await throttle.turnAt(addressLabelOf(request, egress));
  if (turn instanceof ProxyError) return turn;
  if (requester.isClosed) return new ProxyError('no-route', 'the session has been closed');
  if (turn.isFirst && (turn.isOutdated || (visitor.isRetired && !wasRetired))) {
    egress.report?.(undefined);
    throw new StaleRoute();
  }
  if (turn.isOutdated && !egress.member)
    return new ProxyError('no-route', 'the rules changed while the request waited to go direct', {
      stage: 'tunnel',
    });
  if (!state.isSpent(egress.hop)) return turn;
  // With a stage, as nothing was sent: any method may go on to the next hop.
  const message = `the budget of ${egress.hop.name} ran out while the request waited`;
  return new ProxyError('no-route', message, { stage: 'tunnel' });
}

/** An end proxy with no `{session}` counts as one address, however many tunnels it has. */
function addressLabelOf({ chain }: PlannedRequest, { hop, member, exit }: Egress): string {
  if (!member || !exit) return 'direct';
  const key = hasSessionPlaceholder(member) ? exit.key : '';
  return labelOf(chain, { hop, member, exit: { ...exit, key } }, '');
}
