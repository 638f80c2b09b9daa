// Whether to fall back to a relay, keep on with it, or stop: for one host and one client. Pure.
import { HOUR_MS, MINUTE_MS } from '../../common/time.js';

/** For a tool to connect again. A browser always does, but its bounce may wait for a pause. */
const ASK_AGAIN_MS = 5_000;
const HANDSHAKE_MS = 45_000;
const SOLVE_MS = 10_000;
const CHALLENGE_MS = 2 * MINUTE_MS;
const REMEMBER_MS = 10 * MINUTE_MS;
/** Nothing in a relay shows that the site has stopped checking, or that it never did. */
const LONGEST_RELAY_MS = HOUR_MS;

export type Ending = 'no-second-request' | 'certificate' | 'no-relay' | 'refused-anyway';

/** What interception has shown since a relay ended in doubt. */
type Retest = 'none' | 'nothing-admitted' | 'some-admitted';

interface Timed {
  readonly since: number;
  readonly until: number;
}

/** A browser has been given a challenge, and may pass it. */
interface Challenged extends Timed {
  readonly name: 'challenged';
  readonly path: number;
  readonly place: string;
  /** It is the second, from another place than the first. */
  readonly isLastChance: boolean;
}

/** The client has been made to ask again, and has not yet sent a request through a relay. */
interface Bounced extends Timed {
  readonly name: 'bounced';
  readonly retest: Retest;
}

interface Relayed extends Timed {
  readonly name: 'relayed';
  readonly retest: Retest;
}

/** A relay has ended in doubt. The next refusal begins another. */
interface Retesting extends Timed {
  readonly name: 'retesting';
  readonly retest: Retest;
}

/** A relay did not help, so nothing falls back for a while. */
interface Stopped extends Timed {
  readonly name: 'stopped';
  readonly ending: Ending;
}

export type Phase = Challenged | Bounced | Relayed | Retesting | Stopped;

/** An intercepted request was refused at every exit. */
interface Refused {
  readonly kind: 'refused';
  readonly path: number;
  readonly askedAt: number;
  readonly isBrowser: boolean;
  /** For a challenge: the hop or exit that it came by. */
  readonly challengedAt: string | undefined;
}

export type FallbackEvent =
  | Refused
  | { kind: 'admitted'; path: number; isPage: boolean }
  /** The client opened a relay, sent or got data through it, rejected the certificate, or left. */
  | { kind: 'connected' | 'used' | 'rejected' | 'abandoned' }
  /** The rules, a budget or the end proxy did not allow a relay. */
  | { kind: 'no-relay' }
  /** What the first relayed answer looked like. */
  | { kind: 'refused-anyway' | 'doubtful' };

export function isRelaying(phase: Phase | undefined): boolean {
  return phase?.name === 'bounced' || phase?.name === 'relayed';
}

/** The phase once time has passed. With none, the host is intercepted and may fall back. */
export function phaseAt(phase: Phase | undefined, now: number): Phase | undefined {
  if (!phase || now < phase.until) return phase;
  if (phase.name !== 'bounced') return undefined;
  return phaseAt(stopped('no-second-request', phase.until), now);
}

export function nextPhase(
  before: Phase | undefined,
  event: FallbackEvent,
  now: number,
): Phase | undefined {
  const phase = phaseAt(before, now);
  if (phase?.name === 'stopped') return phase;
  if (phase?.name === 'bounced' || phase?.name === 'relayed')
    return whileRelaying(phase, event, now);

  if (event.kind === 'admitted' && phase) {
    if (phase.name === 'retesting') return { ...phase, retest: 'some-admitted' };
    // The calls that a challenge makes get through, whether or not it is passed.
    return event.isPage || event.path === phase.path ? undefined : phase;
  }
  if (event.kind !== 'refused') return phase;

  const challenged = challengeToSolve(phase, event, now);
  if (challenged) return challenged;
  const retest = phase?.name === 'retesting' ? phase.retest : 'none';
  const until = now + (event.isBrowser ? HANDSHAKE_MS : ASK_AGAIN_MS);
  return { name: 'bounced', retest, since: now, until };
}

function whileRelaying(
  phase: Bounced | Relayed,
  event: FallbackEvent,
  now: number,
): Phase | undefined {
  const { since, retest } = phase;
  switch (event.kind) {
    case 'connected':
      return phase.name === 'relayed' ? phase : { ...phase, until: since + HANDSHAKE_MS };
    case 'used': {
      const until = Math.min(now + REMEMBER_MS, since + LONGEST_RELAY_MS);
      return { name: 'relayed', retest, since, until };
    }
    case 'rejected':
      return stopped('certificate', now);
    case 'abandoned':
      return phase.name === 'relayed' ? phase : stopped('certificate', now);
    case 'no-relay':
      // A relay that has worked may have lost its exit, and interception will find another.
      return phase.name === 'relayed' ? undefined : stopped('no-relay', now);
    case 'doubtful':
      if (retest === 'nothing-admitted') return phase;
      if (retest === 'some-admitted') return stopped('refused-anyway', now);
      return {
        name: 'retesting',
        retest: 'nothing-admitted',
        since: now,
        until: now + REMEMBER_MS,
      };
    case 'refused-anyway':
      return stopped('refused-anyway', now);
    default:
      return phase;
  }
}

/** None if it is no challenge, or has come again. */
function challengeToSolve(
  phase: Challenged | Retesting | undefined,
  { path, askedAt, isBrowser, challengedAt: place }: Refused,
  now: number,
): Challenged | undefined {
  if (!isBrowser || place === undefined || phase?.name === 'retesting') return undefined;
  // Other tabs meet it too, while the first is solving it.
  if (phase && askedAt < phase.since + (path === phase.path ? 0 : SOLVE_MS)) return phase;
  // A reload moves a visit to the last hop, where the challenge may yet be passed.
  if (phase && (phase.place === place || phase.isLastChance)) return undefined;
  const isLastChance = phase !== undefined;
  return { name: 'challenged', path, place, isLastChance, since: now, until: now + CHALLENGE_MS };
}

function stopped(ending: Ending, since: number): Phase {
  return { name: 'stopped', ending, since, until: since + REMEMBER_MS };
}
