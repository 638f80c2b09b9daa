import { LRUCache } from 'lru-cache';
import { atMost } from '../common/bounded.js';
import type { Requester } from '../chain/state.js';
import { VisitorMemory } from '../chain/visit/memory.js';
import { Visitor } from '../chain/visit/visitor.js';
import { LIMITS } from '../common/limits.js';
import { Session } from './session.js';

/** Every named session. Those with a port are held; of the others, the least recently used go. */
export class SessionRegistry {
  onCreate: ((session: Session) => void) | undefined;
  private readonly memory = new VisitorMemory();
  private readonly unnamed: Requester = { visitor: new Visitor(this.memory) };
  private readonly held = new Map<string, Session>();
  private readonly recent = new LRUCache<string, Session>(atMost(LIMITS.rememberedSessions));

  /** Changes nothing. */
  readonly requesterOf = (name: string | undefined): Requester =>
    name === undefined ? this.unnamed : (this.peek(name) ?? new Session(name, this.memory));

  /** Closed ones too. Changes nothing. */
  peek(name: string): Session | undefined {
    return this.held.get(name) ?? this.recent.peek(name);
  }

  /** Closed ones too. */
  all(): Session[] {
    return [...this.held.values(), ...this.recent.values()];
  }

  /** The session of this name, made if there is none. */
  obtain(name: string): Session {
    let session = this.held.get(name) ?? this.recent.get(name);
    if (!session) {
      session = new Session(name, this.memory);
      this.recent.set(name, session);
      this.onCreate?.(session);
    }
    return session;
  }

  countRequest(name: string): Session {
    const session = this.obtain(name);
    session.touch();
    session.requests++;
    return session;
  }

  hold(session: Session): void {
    this.recent.delete(session.name);
    this.held.set(session.name, session);
  }

  release(session: Session): void {
    if (this.held.delete(session.name)) this.recent.set(session.name, session);
  }

  forget(session: Session): void {
    session.visitor.retire();
    this.held.delete(session.name);
    this.recent.delete(session.name);
  }
}
