#!/usr/bin/env node
// libuv resolves names on half of its threads, so by default two slow names hold up all others.
// The number must be set before the first of them starts. On Node 20, loading an ES module starts
// them, so this file is CommonJS.
process.env.UV_THREADPOOL_SIZE ||= '128';

import('../dist/cli/main.js').then(({ main }) => main(process.argv.slice(2)));
