// Names under the reserved .invalid domain that the proxy answers itself and never dials.

/** Challenges for credentials even without --auth, so that a browser starts to send its username. */
export const SESSION_HOST = 'session.shunpike.invalid';

/** Ends the host name of a probe that a daemon sends through an end proxy to see if it comes back. */
export const LOOP_PROBE_SUFFIX = '.loop.shunpike.invalid';
