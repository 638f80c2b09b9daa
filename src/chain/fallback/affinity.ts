import type { Chain } from '../../rules/compile.js';
import type { Requester } from '../state.js';
import type { Affinity } from '../visit/affinity.js';
import { locate } from '../visit/locate.js';
import type { Relay } from './fallbacks.js';

/** Every connection of a relay takes one exit, since a login inside it cannot be seen. Pure. */
export function relayAffinityOf(
  relay: Relay | undefined,
  { visitor, settings }: Requester,
  chain: Chain,
): Affinity {
  const rule = 'tunnel-fallback';
  if (!relay) return { rule, isStrict: true };
  const pins = settings?.pinned ? visitor.pins : [];
  const pin = pins.find(({ hop }) => hop === relay.position.hop) ?? pins[0];
  const located = locate(chain, pin ?? relay.position);
  const isRotated = !pin && visitor.key !== relay.visitorKey;
  const position = located && isRotated ? { hop: located.hop, exit: undefined } : located;
  const visit = relay.visitSite === undefined ? undefined : visitor.visitTo(relay.visitSite);
  return { rule, visit, position, isStrict: true };
}
