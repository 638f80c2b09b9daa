// A program may give a pattern as a RegExp. The daemon takes its source, and ignores case anyway.

type PatternKey = 'regex' | 'location' | 'body';

export type WithRegExps<T> = T extends object
  ? {
      [Key in keyof T]: Key extends PatternKey
        ? T[Key] | RegExp
        : Key extends 'headers'
          ? Record<string, string | RegExp>
          : WithRegExps<T[Key]>;
    }
  : T;

/** A replacer for `JSON.stringify`. As a glob or as hosts, a RegExp is left to be refused. */
export function regExpAsText(key: string, value: unknown): unknown {
  return value instanceof RegExp && key !== 'glob' && key !== 'hosts' ? value.source : value;
}
