// Why Redis turns a command down, in words that say what to do. Pure.

export interface Refusal {
  /** Completes "Redis ...". */
  readonly cause: string;
  /** A retry cannot help, so it stops a daemon that is starting. */
  readonly isSetup: boolean;
}

const ONE_SERVER = 'which is not supported; give the address of a single primary';

/** Inside a script, older servers put their own words before the code. */
const REFUSALS: [RegExp, Refusal][] = [
  [/^NOAUTH/, { cause: 'needs a password: give it as redis://:PASSWORD@HOST', isSetup: true }],
  [/^WRONGPASS/, { cause: 'refused the user name or password', isSetup: true }],
  [
    /\b(?:MOVED|CLUSTERDOWN|CROSSSLOT)\b|cluster mode/,
    { cause: `is a Cluster, ${ONE_SERVER}`, isSetup: true },
  ],
  [
    /unknown command .(?:EVAL|SELECT)/i,
    { cause: `runs no scripts, so it may be a Sentinel, ${ONE_SERVER}`, isSetup: true },
  ],
  [/\bREADONLY\b/, { cause: 'is read-only; give the address of the primary', isSetup: false }],
  [/\bOOM\b/, { cause: 'is full; raise its maxmemory', isSetup: false }],
  [/\bMISCONF\b/, { cause: 'cannot write to its disk, and takes no changes', isSetup: false }],
];

export function refusalIn(message: string): Refusal | undefined {
  const command = /^NOPERM .*?'(\w+)' command/.exec(message)?.[1]?.toUpperCase();
  if (command) {
    const cause = `does not let this user run ${command}; docs/deployment.md has the ACL that is needed`;
    return { cause, isSetup: true };
  }
  return REFUSALS.find(([pattern]) => pattern.test(message))?.[1];
}
