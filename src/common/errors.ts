/** The user's mistake. The command line exits 2 with it; the admin API answers `status`. */
export class InputError extends Error {
  constructor(
    message: string,
    readonly status = 400,
  ) {
    super(message);
  }
}

/** Something that the daemon depends on is unavailable for now. The admin API answers 503. */
export class UnavailableError extends Error {}

export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) {
    return error.errors.map(messageOf).join('; ');
  }
  return error instanceof Error ? error.message : String(error);
}

export function codeOf(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | undefined)?.code;
  return typeof code === 'string' ? code : undefined;
}

/** Runs `read`, and says where the input came from in any InputError that it throws. */
export function locate<T>(place: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new InputError(`${place}: ${error.message}`, error.status);
  }
}

/** For 'error' events whose consequence is handled elsewhere, usually on 'close'. */
export function ignore(): void {}
