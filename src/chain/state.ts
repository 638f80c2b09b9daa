import type { Spending } from '../http/metering.js';
import type { Hop } from '../rules/compile.js';
import type { Vars } from '../rules/login-vars.js';
import { AnonymousGate } from './anonymous/gate.js';
import { PrivateAssets } from './anonymous/private-assets.js';
import { Validators } from './anonymous/validators.js';
import { Fallbacks } from './fallback/fallbacks.js';
import { HostBreakers } from './learn/breakers.js';
import { Outages } from './learn/outages.js';
import { HealthTracker } from './pool/health.js';
import { Occupancy } from './pool/occupancy.js';
import type { Visitor } from './visit/visitor.js';

/** Whom a request is from: a named session, or nobody in particular. */
export interface Requester {
  readonly visitor: Visitor;
  readonly settings?: {
    readonly vars: Vars;
    readonly pinned: boolean;
    readonly staticDirect: boolean;
  };
  readonly spending?: Spending;
  readonly isClosed?: boolean;
}

/** What earlier requests have shown about visitors, sites, hops and end proxies. */
export class ChainState {
  readonly health = new HealthTracker();
  readonly occupancy = new Occupancy();
  readonly breakers = new HostBreakers();
  readonly outages = new Outages();
  readonly gate = new AnonymousGate();
  readonly privateAssets = new PrivateAssets();
  readonly fallbacks = new Fallbacks();
  readonly validators = new Validators();

  constructor(
    readonly isSpent: (hop: Hop) => boolean,
    readonly requesterOf: (session: string | undefined) => Requester,
  ) {}
}
