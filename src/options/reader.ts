import { existsSync, statSync } from 'node:fs';
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { InputError, locate } from '../common/errors.js';
import { flagFor, FLAGS, type Flag, type FlagName, type Options } from './flags.js';

type WithDefault = {
  [Name in FlagName]: (typeof FLAGS)[Name] extends { default: string } ? Name : never;
}[FlagName];

/** Reads flags' values. Each error names its flag and never quotes the value, which may be secret. */
export class OptionReader {
  constructor(private readonly options: Options) {
    const unknown = Object.keys(options).find((name) => !Object.hasOwn(FLAGS, name));
    if (unknown) throw new InputError(`${unknown}: no such option`);
  }

  isOn(name: FlagName): boolean {
    // Programs often pass a switch on from a variable, as text.
    return locate(flagFor(name), () => onOrOff(String(this.options[name] ?? false)));
  }

  list<T>(name: FlagName, parse: (text: string) => T): T[] {
    const given = this.options[name] ?? (FLAGS[name] as Flag).default;
    if (given === undefined) return [];
    const values = [given].flat();
    return (values.length > 0 ? values : ['']).map((value) =>
      locate(flagFor(name), () => {
        // Taking it for absent could send traffic direct, or leave a port open.
        if (String(value ?? '').trim() === '')
          throw new InputError('is empty; is a variable unset?');
        return parse(String(value));
      }),
    );
  }

  optional<T>(name: FlagName, parse: (text: string) => T): T | undefined {
    return this.list(name, parse)[0];
  }

  value<T>(name: WithDefault, parse: (text: string) => T): T {
    return this.optional(name, parse) as T;
  }
}

export function onOrOff(text: string): boolean {
  if (/^(1|true|yes|on)$/i.test(text.trim())) return true;
  if (/^(0|false|no|off|)$/i.test(text.trim())) return false;
  throw new InputError('must be true or false');
}

export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = Number(text);
    if (/^\d+$/.test(text.trim()) && value >= min && value <= max) return value;
    throw new InputError(`must be a whole number from ${min} to ${max}`);
  };
}

export function decimal(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = Number(text);
    if (value >= min && value <= max) return value;
    throw new InputError(`must be a number from ${min} to ${max}`);
  };
}

export function choice<T extends string>(choices: readonly T[]): (text: string) => T {
  return (text) => {
    const found = choices.find((known) => known === text.trim().toLowerCase());
    if (!found) throw new InputError(`must be one of ${choices.join(', ')}`);
    return found;
  };
}

export function path(text: string): string {
  return resolve(withHome(text));
}

export function withHome(text: string): string {
  return text.replace(/^~(?=$|[/\\])/, () => homedir());
}

/** It need not exist yet. */
export function folder(text: string): string {
  const resolved = path(text);
  if (!existsSync(resolved) || statSync(resolved).isDirectory()) return resolved;
  throw new InputError(`${resolved} is a file; name a folder`);
}
