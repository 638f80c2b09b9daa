import type { Position } from './exit.js';

/** One visitor's traffic for one site: its pages, and all that they load from any host. */
export interface Visit {
  readonly site: string;
  position: Position;
  /** When it came to its hop, or last started from the top. */
  movedAt: number;
  usedAt: number;
  hasPage: boolean;
  /** Other sites that refused the visit's exit, and where each got through. */
  thirdParties: Map<string, Position> | undefined;
}

/** What another daemon needs to carry on a visit. */
export type SharedVisit = Position & Pick<Visit, 'site' | 'movedAt' | 'hasPage'>;
