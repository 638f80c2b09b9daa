// Reads the files that rules come from, and keeps what a reload needs to know of them.
import { stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { formatProxy } from '../common/end-proxy.js';
import { InputError } from '../common/errors.js';
import { readUserFile } from '../common/files.js';
import { KiB, LIMITS } from '../common/limits.js';
import type { ProxyProtocol } from '../common/proxy-protocols.js';
import { inWorker } from '../common/worker.js';
import { parseConfigText, type ConfigFile } from '../rules/config/file.js';
import { parseBlockList, type ParsedBlockList } from '../rules/lists/block-list.js';
import { parseProxyList } from '../rules/lists/proxy-list.js';
import { withHome } from './reader.js';

/** No parser takes more than some tens of megabytes for a text of this length. */
const MAX_INLINE_LENGTH = 64 * KiB;

/** A file as it was when it was read. */
export interface FileState {
  readonly length: number;
  /** Its text, if it has no line break at its end and is not JSON, which shows if it is cut. */
  readonly openText: string | undefined;
  /** Changes with each write. None for a pipe, which cannot be read again. */
  readonly version: string | undefined;
}

export class RuleFiles {
  readonly states = new Map<string, FileState>();
  readonly lists = new Map<string, ParsedBlockList>();
  readonly warnings: string[] = [];

  async config(path: string): Promise<ConfigFile & { text: string }> {
    const text = await this.read(path, readUserFile);
    const parse = parserFor(path, 'rules/config/file.js', parseConfigText);
    return { ...(await parse(text, { ...process.env })), text };
  }

  async proxies(path: string, scheme: ProxyProtocol | undefined): Promise<string[]> {
    const text = await this.read(path, readList);
    const parse = parserFor(path, 'rules/lists/proxy-list.js', parseProxyList);
    const { proxies, warnings } = await parse(text, scheme);
    this.warn(path, warnings);
    return proxies.map(formatProxy);
  }

  async addBlockList(path: string): Promise<void> {
    if (this.lists.has(path)) return;
    if (this.lists.size === LIMITS.blockLists) {
      throw new InputError(`${path}: at most ${LIMITS.blockLists} lists can be named; join some`);
    }
    const text = await this.read(path, readList);
    const list = await parserFor(path, 'rules/lists/block-list.js', parseBlockList)(text);
    this.lists.set(path, list);
    this.warn(path, list.warnings);
  }

  private warn(path: string, warnings: readonly string[]): void {
    this.warnings.push(...warnings.map((warning) => `${path}: ${warning}`));
  }

  private async read(path: string, readText: (path: string) => Promise<string>): Promise<string> {
    const version = await versionOf(path);
    const text = await readText(path);
    const isTerminated = text.endsWith('\n') || /^\s*(?:\{|\[\s*["{[])/.test(text);
    this.states.set(path, {
      length: text.length,
      openText: isTerminated ? undefined : text,
      version,
    });
    return text;
  }
}

/**
 * Makes a parser name the file in its errors. A long text is parsed in a thread: its garbage ends
 * with that thread, and so does a full heap.
 */
function parserFor<A extends [text: string, ...rest: unknown[]], R>(
  path: string,
  module: string,
  parse: (...args: A) => R,
): (...args: A) => Promise<Awaited<R>> {
  return async (...args): Promise<Awaited<R>> => {
    try {
      const isLong = args[0].length > MAX_INLINE_LENGTH;
      return await (isLong ? inWorker(module, parse, ...args) : parse(...args));
    } catch (error) {
      throw error instanceof InputError ? new InputError(`${path}: ${error.message}`) : error;
    }
  };
}

/** A path in a config file is relative to that file. */
export function pathFrom(configFile: string | undefined, written: string): string {
  return resolve(configFile ? dirname(configFile) : '', withHome(written.trim()));
}

export async function versionOf(path: string): Promise<string | undefined> {
  const stats = await stat(path).catch(() => undefined);
  return stats?.isFile() ? `${stats.ino} ${stats.size} ${stats.mtimeMs}` : undefined;
}

function readList(path: string): Promise<string> {
  return readUserFile(path, { maxBytes: LIMITS.listBytes, mayBeLatin1: true });
}
