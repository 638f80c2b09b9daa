import { RE2JS } from 're2js';
import { InputError } from '../../common/errors.js';

/** Translates a glob over a whole URL into RE2 syntax. */
export function globToRegex(glob: string): string {
  let openBraces = 0;
  const translate = (token: string): string => {
    if (token === '{') {
      openBraces += 1;
      return '(?:';
    }
    if (token === '}') {
      openBraces -= 1;
      if (openBraces < 0)
        throw new InputError('has a "}" with no "{"; write \\} for a literal one');
      return ')';
    }
    if (token === ',' && openBraces > 0) return '|';
    if (token === '?') return '[^/]';
    if (token === '*') return '[^/]*';
    if (token.startsWith('**')) return token.endsWith('/') ? '(?:.*/)?' : '.*';
    return RE2JS.quote(token.length > 1 && token.startsWith('\\') ? token.slice(1) : token);
  };

  // Between slashes, ** may also stand for no folder at all.
  const body = glob.replace(/\\.|(?<=\/)\*{2,}\/|\*+|./gsu, translate);
  if (openBraces > 0) throw new InputError('has a "{" with no "}"; write \\{ for a literal one');
  return `^(?:${body})$`;
}
