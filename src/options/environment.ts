import { locate } from '../common/errors.js';
import { flagFor, FLAGS, variableFor, type Flag, type Options } from './flags.js';
import { onOrOff } from './reader.js';

/** A comma may be part of a password, so it separates end proxies only beside an address. */
const BETWEEN_PROXIES = new RegExp(
  [
    /,?\s+/,
    /,(?=\w+:\/\/|@)/, // before a URL or @FILE
    /,(?=[\w.-]+:\d+(?:[,\s]|$))/, // before a bare host:port
    /,(?=[\w-]+\.[\w.-]+:\d+[:@][^:,]+:)/, // before host:port:user:pass or host:port@user:pass
    /(?<=[:@][\w-]+\.[\w.-]+:\d+),(?=[^:,]+:)/, // between host:port and the next user:pass
  ]
    .map(({ source }) => source)
    .join('|'),
);

/** The flags that SHUNPIKE_* variables give. */
export function optionsFromEnvironment(environment: NodeJS.ProcessEnv): Options {
  const entries = Object.entries(FLAGS).flatMap(
    ([name, flag]: [string, Flag]): [string, unknown][] => {
      const text = environment[variableFor(name)];
      if (text === undefined || isServiceLink(variableFor(name), text)) return [];
      if (!flag.takes) return [[name, locate(variableFor(name), () => onOrOff(text))]];
      return [[name, flag.repeatable ? splitList(flag, text) : text]];
    },
  );
  return Object.fromEntries(entries);
}

const SERVICE_VARIABLE = /_(SERVICE_HOST|SERVICE_PORT(_\w+)?|PORT_\d+_(TCP|UDP)(_\w+)?)$/;

/** Kubernetes sets these for a Service that is called shunpike, or shunpike-admin. */
function isServiceLink(name: string, value = ''): boolean {
  return (
    SERVICE_VARIABLE.test(name) || (name.endsWith('_PORT') && /^(tcp|udp|sctp):\/\//.test(value))
  );
}

/** A mistyped SHUNPIKE_UPSTREAM would otherwise send everything direct with no word. */
export function unknownVariableWarnings(environment: NodeJS.ProcessEnv): string[] {
  const known = Object.keys(FLAGS).map(variableFor);
  return Object.keys(environment)
    .filter(
      (name) =>
        /^SHUNPIKE_/i.test(name) &&
        !known.includes(name) &&
        !isServiceLink(name, environment[name]),
    )
    .map((name) => {
      const similar = known.findLast((other) => name.toUpperCase().startsWith(other));
      const fix = similar ? `did you mean ${similar}?` : '"shunpike --help" lists the settings';
      return `the variable ${name} is unknown, and has no effect; ${fix}`;
    });
}

/** An error about a value begins with its flag. If a variable gave the value, this names that. */
export function blameVariable(
  message: string,
  environment: NodeJS.ProcessEnv,
  typed: readonly string[],
): string {
  return message.replace(/^--[a-z-]+/, (flag) => {
    const name = Object.keys(FLAGS).find((known) => flagFor(known) === flag);
    if (!name || typed.includes(name)) return flag;
    return environment[variableFor(name)] === undefined ? flag : variableFor(name);
  });
}

function splitList({ takes }: Flag, text: string): string[] {
  if (takes === 'file') return text.split(',');
  return text.trim().split(takes === 'proxy' ? BETWEEN_PROXIES : /[\s,]+/);
}
