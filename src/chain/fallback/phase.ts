// Whether to fall back to a relay, keep on with it, or stop: for one host and one client. Pure.

const MINUTE_MS = 60_000;
/** A bounce may itself wait three seconds. */
const ASK_AGAIN_MS = 5_000;
const HANDSHAKE_MS = 30_000;
/** A browser that is told to ignore bad certificates rejects one first, and then connects again. */
const SECOND_LOOK_MS = 2_000;
const SOLVE_MS = 10_000;
const CHALLENGE_MS = 2 * MINUTE_MS;
const REMEMBER_MS = 10 * MINUTE_MS;
/** Nothing in a relay shows that the site has stopped checking, or that it never did. */
const LONGEST_RELAY_MS = 60 * MINUTE_MS;

export type Ending = 'no-second-request' | 'certificate' | 'no-relay' | 'refused-anyway';

/** What interception has shown since a relay ended in doubt. */
type Retest = 'none' | 'nothing-admitted' | 'some-admitted';

interface Timed {
  readonly since: number;
  readonly until: number;
}

export type Phase = Timed &
  /** A browser has been given a challenge, and may pass it. */
  (
    | { readonly name: 'challenged'; readonly path: number }
    /** The client has been bounced, and has not yet sent a request through a relay. */
    | { readonly name: 'bounced'; readonly retest: Retest; readonly hasRejected: boolean }
    | { readonly name: 'relayed'; readonly retest: Retest }
    /** A relay has ended in doubt. The next refusal begins another. */
    | { readonly name: 'retesting'; readonly retest: Retest }
    /** A relay did not help, so nothing falls back for a while. */
    | { readonly name: 'stopped'; readonly ending: Ending }
  );

export type FallbackEvent =
  /** An intercepted request was refused at every exit, or got through. */
  | { kind: 'refused'; path: number; askedAt: number; maySolve: boolean }
  | { kind: 'admitted'; path: number; isPage: boolean }
  /** The client opened a relay, sent or got data through it, or left it with the handshake. */
  | { kind: 'connected' | 'used' }
  | { kind: 'rejected'; isBrowser: boolean }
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
  const ending = phase.hasRejected ? 'certificate' : 'no-second-request';
  return phaseAt(stopped(ending, phase.until), now);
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

  if (event.maySolve && !comesAgain(phase, event)) {
    if (phase?.name === 'challenged') return phase;
    return { name: 'challenged', path: event.path, since: now, until: now + CHALLENGE_MS };
  }
  const retest = phase?.name === 'retesting' ? phase.retest : 'none';
  return { name: 'bounced', retest, hasRejected: false, since: now, until: now + ASK_AGAIN_MS };
}

function whileRelaying(
  phase: Extract<Phase, { name: 'bounced' | 'relayed' }>,
  event: FallbackEvent,
  now: number,
): Phase | undefined {
  const { since, retest } = phase;
  switch (event.kind) {
    case 'connected':
      if (phase.name === 'relayed' || phase.hasRejected) return phase;
      return { ...phase, until: since + HANDSHAKE_MS };
    case 'used': {
      const until = Math.min(now + REMEMBER_MS, since + LONGEST_RELAY_MS);
      return { name: 'relayed', retest, since, until };
    }
    case 'rejected':
      if (!event.isBrowser) return stopped('certificate', now);
      // A browser also closes connections that it opened ahead and did not need.
      if (phase.name === 'relayed') return phase;
      return { ...phase, hasRejected: true, until: Math.min(phase.until, now + SECOND_LOOK_MS) };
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

/** Other tabs meet the challenge too, while the first is solving it. */
function comesAgain(phase: Phase | undefined, event: { path: number; askedAt: number }): boolean {
  if (phase?.name !== 'challenged') return phase?.name === 'retesting';
  return event.askedAt >= phase.since + (event.path === phase.path ? 0 : SOLVE_MS);
}

function stopped(ending: Ending, since: number): Phase {
  return { name: 'stopped', ending, since, until: since + REMEMBER_MS };
}
