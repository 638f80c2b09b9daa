// Reads the files that rules come from, and keeps what a reload needs to know of them.
import { stat } from 'node:fs/promises';
import { dirname, resolve } from 'node:path';
import { formatProxy } from '../common/end-proxy.js';
import { InputError, locate } from '../common/errors.js';
import { readUserFile } from '../common/files.js';
import { LIMITS } from '../common/limits.js';
import type { ProxyProtocol } from '../common/proxy-protocols.js';
import { parseBlockList, type ParsedBlockList } from '../rules/lists/block-list.js';
import { parseProxyList } from '../rules/lists/proxy-list.js';
import { withHome } from './reader.js';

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

  config(path: string): Promise<string> {
    return this.read(path, readUserFile);
  }

  async proxies(path: string, scheme: ProxyProtocol | undefined): Promise<string[]> {
    const text = await this.read(path, readList);
    const { proxies, warnings } = locate(path, () => parseProxyList(text, scheme));
    this.warnings.push(...warnings.map((warning) => `${path}: ${warning}`));
    return proxies.map(formatProxy);
  }

  async addBlockList(path: string): Promise<void> {
    if (this.lists.has(path)) return;
    if (this.lists.size === LIMITS.blockLists) {
      throw new InputError(`${path}: at most ${LIMITS.blockLists} lists can be named; join some`);
    }
    const text = await this.read(path, readList);
    const list = await parseBlockList(text).catch((error: unknown) => {
      throw error instanceof InputError ? new InputError(`${path}: ${error.message}`) : error;
    });
    this.lists.set(path, list);
    if (list.domains + list.filters > 0) return;
    this.warnings.push(`${path}: holds no host, domain or network filter, so it matches nothing`);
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
