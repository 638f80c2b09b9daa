// Tells JSON and YAML from a list of plain lines.
import { filledLines } from '../../common/text.js';

const JSON_START = /^\s*(?:\{\s*["}]|\[\s*["{[\]])/;
const COMMENT = /^\s*(?:#|\/\/)/;
const YAML_LINE = /^\s*(?:---|-\s|[\w."'-]+:(?:\s|$))/;

export function isJson(text: string): boolean {
  return JSON_START.test(text);
}

/** What follows the comments at the top, which may be of `#`, `//` or C's block kind. */
export function afterComments(text: string): string {
  let rest = text.trimStart();
  while (COMMENT.test(rest) || rest.startsWith('/*')) {
    const closer = rest.startsWith('/*') ? '*/' : '\n';
    const end = rest.indexOf(closer);
    if (end < 0) break;
    rest = rest.slice(end + closer.length).trimStart();
  }
  return rest;
}

/** Each line is a key or an item. A title such as `Updated: today` above other lines is not enough. */
export function isYaml(text: string): boolean {
  let count = 0;
  for (const { text: line } of filledLines(text)) {
    if (COMMENT.test(line)) continue;
    if (!YAML_LINE.test(line)) return false;
    count++;
  }
  return count > 1;
}
