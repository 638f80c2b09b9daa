// Reads a vendor's list of end proxies: lines, a table, or JSON. No error quotes the file.
import { parse as parseCsv, type CsvError } from 'csv-parse/sync';
import type { ProxyAddress } from '../../common/end-proxy.js';
import { InputError, locate } from '../../common/errors.js';
import { LIMITS } from '../../common/limits.js';
import type { ProxyProtocol } from '../../common/proxy-protocols.js';
import { filledLines, type Line } from '../../common/text.js';
import { parseProxy, withoutRotationLink } from '../config/proxy-formats.js';
import { afterComments, isJson, isYaml } from './formats.js';
import { columnsOf, isRemarkColumn, readByColumns, type Columns } from './proxy-columns.js';
import { parseJsonProxies, PROXY_LIST_FORMS } from './proxy-json.js';
import { holdsEndpoint, readUnlabelledRow } from './proxy-rows.js';

export interface ProxyList {
  readonly proxies: readonly ProxyAddress[];
  readonly warnings: readonly string[];
}

const SEPARATORS = ['\t', ';', ',', '|', ' '];
const MAX_BANNER_LINES = 100;
/** A longer banner may be a part of the list that was not understood. */
const MAX_SILENT_BANNER_LINES = 10;
const MAX_LINE_LENGTH = 16_384;
const TOO_WIDE = 'has more cells than the header; put quotes around a cell with a separator';
const TOTALS_ROW = /^"?(?:total|sum|count)"?[\s,;|]/i;

/** @param scheme For entries that name none. */
export function parseProxyList(text: string, scheme: ProxyProtocol = 'http'): ProxyList {
  const list = isJson(text)
    ? { proxies: parseJsonProxies(text, scheme), warnings: [] }
    : parseText(text, scheme);
  if (list.proxies.length === 0) throw new InputError(`lists no end proxy; ${PROXY_LIST_FORMS}`);
  if (list.proxies.length > LIMITS.poolMembers) throw tooMany();
  return list;
}

function tooMany(): InputError {
  return new InputError(`lists more than ${LIMITS.poolMembers} end proxies; split it between hops`);
}

function parseText(text: string, scheme: ProxyProtocol): ProxyList {
  if (isJson(afterComments(text))) {
    throw new InputError('is JSON after a comment; JSON has no comments, so remove it');
  }
  const lines = linesOf(text);
  if (!isYaml(text)) return parseLines(lines, scheme);
  // Items such as `- host:port` read as lines do.
  const list = attempt(() => parseLines(lines, scheme));
  if (list?.proxies.length) return list;
  throw new InputError(`is YAML of a shape that is not read; ${PROXY_LIST_FORMS}`);
}

function linesOf(text: string): Line[] {
  const lines: Line[] = [];
  for (const line of filledLines(text, MAX_LINE_LENGTH)) {
    // A table's empty row is all separators. In a header, "#" may be the name of a column.
    const isHeader = /^#[,;|\t]/.test(line.text) && headerOf(line);
    if (/^[\s,;|"]*$|^\s*#/.test(line.text) && !isHeader) continue;
    lines.push({ ...line, text: withoutRotationLink(line.text) });
    if (lines.length > 2 * LIMITS.poolMembers) throw tooMany();
  }
  return lines;
}

function parseLines(lines: readonly Line[], scheme: ProxyProtocol): ProxyList {
  const firstProxy = lines.findIndex((line) => !isProse(line.text) && !headerOf(line));
  const banner = lines.slice(0, firstProxy < 0 ? undefined : firstProxy);
  const headers = banner.slice(0, MAX_BANNER_LINES).map(headerOf);
  const headerAt = headers.findLastIndex(Boolean);
  const header = headers[headerAt];
  const body = lines.slice(header ? headerAt + 1 : banner.length);

  // In a table, a line with several cells is a row, however little it looks like an end proxy.
  const isNote = (line: Line): boolean => isProse(line.text) && !(header && isRowOf(header, line));
  const notes = new Set(body.filter(isNote));
  const rows = body.filter((line) => !notes.has(line));
  const { proxies, warnings } = header
    ? readTable(rows, header, scheme)
    : readWithoutHeader(rows, scheme);

  const above = lines.slice(0, header ? headerAt : banner.length);
  const unread = [...(above.length > MAX_SILENT_BANNER_LINES ? above : []), ...notes];
  return { proxies, warnings: [...warnings, ...aboutUnread(unread, rows.length)] };
}

function aboutUnread([first, ...others]: readonly Line[], rows: number): string[] {
  if (!first) return [];
  const more = others.length > 0 ? `, as were ${others.length} more lines` : '';
  const forms = others.length >= rows ? `; ${PROXY_LIST_FORMS}` : '';
  return [`line ${first.number}: holds no end proxy, and was passed over${more}${forms}`];
}

function isRowOf({ separator, width, text }: Header, line: Line): boolean {
  const filled = line.text.split(separator).filter((cell) => /\w/.test(cell)).length;
  if (line.text === text || TOTALS_ROW.test(line.text)) return false;
  return /[ :]/.test(separator) ? filled === width : filled > 1;
}

/** A title, a header or a note. What may be a mistyped end proxy is none of these. */
function isProse(line: string): boolean {
  const text = withoutComment(line);
  if (TOTALS_ROW.test(text) && !holdsEndpoint(text)) return true;
  if (holdsEndpoint(text) || /^"?\d+\.\d+\.\d+\.\d/.test(text) || /^[\w+.-]+:\/\/\S+$/.test(text))
    return false;
  return /\s/.test(text) || !/\d|\w[.@]\w|^[^:]+:[^:]+$/.test(text);
}

/** A "#" inside a password has no space before it. */
function withoutComment(line: string): string {
  const comment = line.search(/\s#/);
  return (comment < 0 ? line : line.slice(0, comment)).trim();
}

interface Header {
  readonly text: string;
  readonly separator: string;
  readonly columns: Columns;
  readonly width: number;
  readonly names: readonly string[];
}

function headerOf(line: Line): Header | undefined {
  const headers = [...SEPARATORS, ':'].flatMap((separator) => {
    const cells = cellsOf(line, separator) ?? [];
    const columns = columnsOf(cells);
    const known = Object.values(columns ?? {}).flat().length;
    // Between spaces or colons, a line of prose could pass for a header.
    const isHeader =
      separator === ':' ? known >= 4 : separator === ' ' ? known === cells.length : true;
    const hasData = cells.some((cell) => /^\d|\w\.\w/.test(cell));
    return columns && isHeader && !hasData && cells.length > 1
      ? [{ text: line.text, separator, columns, width: cells.length, names: cells }]
      : [];
  });
  return headers[0];
}

function readTable(rows: readonly Line[], header: Header, scheme: ProxyProtocol): ProxyList {
  const { separator, columns, width, names } = header;
  const proxies = mapRows(rows, separator, (cells) => {
    // A vendor's first line may describe lines of another form.
    if (cells.length === 1 || (separator === ':' && cells.length !== width))
      return parseProxy(cells.join(separator), scheme);
    if (cells.slice(width).some(Boolean)) throw new InputError(TOO_WIDE);
    return readByColumns(cells, columns, scheme);
  });
  const [first] = rows;
  const cells = (first && cellsOf(first, separator)) ?? [];
  const unexplained = cells.filter((_, index) => !isRemarkColumn(names[index] ?? ''));
  const unlabelled = attempt(() => readUnlabelledRow(unexplained, scheme));
  const mayHaveLogin = unlabelled?.username && !proxies[0]?.username;
  const doubt = 'no login was read; if two columns hold one, name them username and password';
  return { proxies, warnings: mayHaveLogin ? [doubt] : [] };
}

/** A password may hold a separator, so a file is a table only if some line needs that. */
function readWithoutHeader(rows: readonly Line[], scheme: ProxyProtocol): ProxyList {
  const proxies: ProxyAddress[] = [];
  for (const line of rows) {
    const text = withoutComment(line.text);
    const whole = /\s/.test(text) ? undefined : attempt(() => parseProxy(text, scheme));
    if (!whole) return { proxies: readUnlabelled(rows, line, scheme), warnings: [] };
    proxies.push(whole);
  }
  const shared = SEPARATORS.find((mark) =>
    rows.every(({ text }) => withoutComment(text).includes(mark)),
  );
  const doubt = `every login holds "${shared}", which was read as part of it; if it parts columns, add a header row such as proxy${shared}note`;
  return { proxies, warnings: shared ? [doubt] : [] };
}

function readUnlabelled(
  rows: readonly Line[],
  sample: Line,
  scheme: ProxyProtocol,
): ProxyAddress[] {
  const bare = (line: Line): Line => ({ ...line, text: withoutComment(line.text) });
  const present = SEPARATORS.filter((separator) => bare(sample).text.includes(separator));
  const reads = (separator: string): boolean =>
    !!attempt(() => readUnlabelledRow(cellsOf(bare(sample), separator) ?? [], scheme));
  // A tab that is not there leaves each line one cell, without its quotes.
  const separator = [...present, '\t'].find(reads) ?? present[0] ?? '\t';
  let loginWidth: number | undefined;
  return mapRows(rows.map(bare), separator, (cells) => {
    const proxy = readUnlabelledRow(cells, scheme, { mayBeSplit: separator === ' ' });
    if (!proxy.password || cells.length === 1 || separator === ' ') return proxy;
    if ((loginWidth ??= cells.length) === cells.length) return proxy;
    throw new InputError(
      'has another number of cells than the rows above; put quotes around a cell with a separator',
    );
  });
}

function mapRows(
  rows: readonly Line[],
  separator: string,
  read: (cells: string[]) => ProxyAddress,
): ProxyAddress[] {
  const table = tableOf(rows, separator);
  return rows.map((line, index) =>
    locate(`line ${line.number}`, () => {
      const cells = table ? table[index] : cellsOf(line, separator);
      if (!cells) throw new InputError('has a quote that is not closed; keep each row on one line');
      return read(cells);
    }),
  );
}

function cellsOf(line: Line, separator: string): string[] | undefined {
  return tableOf([line], separator)?.[0];
}

/** A row of cells for each line, or nothing if the quotes do not allow that. */
function tableOf(lines: readonly Line[], delimiter: string): string[][] | undefined {
  // The parser takes a quote for part of the cell if there is a space on its outer side.
  const quotedCell = new RegExp(`(^|[${delimiter}]) *("(?:[^"]|"")*") *(?=[${delimiter}]|$)`, 'g');
  const texts = lines.map(({ text }) =>
    delimiter === ' ' ? text.trim().replace(/\s+/g, ' ') : text.replace(quotedCell, '$1$2'),
  );
  try {
    const table: string[][] = parseCsv(texts.join('\n'), {
      delimiter,
      record_delimiter: '\n',
      ltrim: delimiter !== ' ' && delimiter !== '\t',
      relax_quotes: true,
      relax_column_count: true,
    });
    if (table.length !== lines.length) return undefined;
    return table.map((cells) => cells.map((cell) => cell.trim()));
  } catch (error) {
    if ((error as CsvError).code === undefined) throw error;
    return undefined;
  }
}

function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}
