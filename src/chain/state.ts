import type { Hop } from '../rules/compile.js';
import { PrivateAssets } from './anonymous/private-assets.js';
import { Validators } from './anonymous/validators.js';
import { HostBreakers } from './breakers.js';
import { Exits } from './exits.js';
import { HealthTracker } from './health.js';
import { Outages } from './outages.js';
import { SessionRegistry } from './sessions/registry.js';
import { Visits } from './visits.js';

/** What earlier requests have shown about sites, hops and end proxies. */
export class UpstreamState {
  readonly health = new HealthTracker();
  readonly breakers = new HostBreakers();
  readonly outages = new Outages();
  readonly visits = new Visits();
  readonly exits = new Exits();
  readonly privateAssets = new PrivateAssets();
  readonly validators = new Validators();
  readonly sessions: SessionRegistry;

  constructor(
    readonly isSpent: (hop: Hop) => boolean,
    isInFleet = false,
  ) {
    this.sessions = new SessionRegistry(isInFleet);
  }
}
