// The one place that builds the parts and wires them together.
import { createHash } from 'node:crypto';
import { join } from 'node:path';
import type { Writable } from 'node:stream';
import type { Logger } from 'pino';
import { createAdminServer } from './admin/server.js';
import type { Health } from './api/health.js';
import { Cache } from './cache/cache.js';
import { openAuthority, type Authority } from './certs/authority.js';
import { bundleOf, saveBundle } from './certs/bundle.js';
import { LeafCertificates } from './certs/leaf-certificates.js';
import { Attempts } from './chain/attempts.js';
import { Relayer } from './chain/fallback/relayer.js';
import { ProxyChecker } from './chain/pool/checker.js';
import { ChainState } from './chain/state.js';
import { isLoopback, listen, localUrl } from './common/addresses.js';
import { messageOf } from './common/errors.js';
import { LoopDelayMonitor } from './common/loop-delay.js';
import { Periodic } from './common/periodic.js';
import { Teardown } from './common/teardown.js';
import { VERSION } from './common/version.js';
import type { Started } from './options/launch-messages.js';
import type { Settings } from './options/settings.js';
import { ProxyListener } from './proxy/listener.js';
import { Reloader } from './reloader.js';
import { LostPages } from './router/lost-pages.js';
import { Router } from './router/router.js';
import type { Hop } from './rules/compile.js';
import { countsOfLists } from './rules/lists/block-list.js';
import { Lists } from './rules/lists/lists.js';
import { matchInputOf } from './rules/match/input.js';
import { SessionConnections } from './sessions/connections.js';
import { Fleet, USE_UNHEARD_MS } from './sessions/fleet.js';
import { SessionPorts } from './sessions/ports.js';
import { SessionRegistry } from './sessions/registry.js';
import { Sessions } from './sessions/sessions.js';
import { LiveRules } from './store/live-rules.js';
import { openStorage } from './store/open.js';
import { Tapes } from './tape/tapes.js';
import { Throttles } from './throttle/throttles.js';
import { AddressGuard } from './upstream/dial/guard.js';
import { TlsClient } from './upstream/dial/tls.js';
import { Upstream } from './upstream/upstream.js';
import { AccessLog } from './usage/access-log.js';
import { TrafficLog } from './usage/traffic-log.js';
import { Usage } from './usage/usage.js';

export interface Daemon extends Started {
  readonly fingerprint: string;
  readonly reloader: Reloader;
  /** Set if the access log is a file. */
  readonly reopenAccessLog: (() => Promise<void>) | undefined;
  /** Logs the error, and counts it in /metrics. */
  readonly reportUncaughtError: (error: unknown) => void;
  /** Lets requests finish for up to `graceMs`, and frees everything. Rejects if usage is not saved. */
  close(graceMs?: number): Promise<void>;
}

/** Often enough that a fleet agrees within two seconds. A file is synced to disk each time. */
const SYNC_MS = { shared: 500, file: 2_000 };
const ADMIN_GRACE_MS = 2_000;
const IDLE_CHECK_MS = 30_000;
const LAST_LINES_MS = 1_000;

/** `logStream` is for `--access-log -`. */
export async function startDaemon(
  settings: Settings,
  log: Logger,
  logStream: Writable = process.stdout,
): Promise<Daemon> {
  const teardown = new Teardown(log);
  try {
    return await build(settings, log, logStream, teardown);
  } catch (error) {
    await teardown.run();
    throw error;
  }
}

async function build(
  settings: Settings,
  log: Logger,
  logStream: Writable,
  teardown: Teardown,
): Promise<Daemon> {
  const authority = await openAuthority(settings.authority);
  const leaves = new LeafCertificates(authority);

  // Persistent state: rules and usage.
  const storage = await openStorage({ ...settings, caFingerprint: authority.spki, log });
  teardown.add(() => storage.close());
  const { store } = storage;
  const caBundlePem = await bundleOf(authority.chainPem, settings.extraRoots);
  const caBundle = await saveBundle(caBundlePem, settings.dataDir).catch((error: unknown) => {
    log.warn(`${messageOf(error)}. Until then, caBundle holds the CA alone`);
    return authority.certificatePath;
  });
  const liveRules = await LiveRules.open(store, settings, await Lists.open(settings.lists), log);
  const reloader = new Reloader(settings.ruleSource, settings, liveRules, log);
  const currentHops = (): readonly Hop[] => liveRules.current?.chain.hops ?? [];
  const usage = new Usage(store, currentHops, log);
  const registry = new SessionRegistry();
  const chainState = new ChainState(usage.budgets.isSpent, registry.requesterOf);
  const syncing = new Periodic('save usage', log, async () => {
    await Promise.all([usage.sync(), chainState.breakers.sync((ours) => store.syncBreakers(ours))]);
  });
  teardown.add(() => syncing.stop().finally(() => usage.close()));
  await syncing.start(settings.redisUrl ? SYNC_MS.shared : SYNC_MS.file);
  const accessLog = settings.accessLog
    ? await AccessLog.open(settings.accessLog, logStream, log)
    : undefined;
  teardown.add(() => accessLog?.close());
  const traffic = new TrafficLog(usage);
  teardown.add(() => traffic.close());
  if (accessLog) traffic.subscribeToEnds(accessLog.write);

  // The request path, built from the upstream side back to the client.
  const guard = new AddressGuard(!isLoopback(settings.proxy.host), settings.allowedTargets);
  const tls = await TlsClient.create({
    ...settings,
    insecure: settings.insecureUpstream,
    ownLeafKey: leaves.publicKey.export({ type: 'spki', format: 'der' }),
  });
  const upstream = new Upstream({
    ...settings,
    guard,
    tls,
    openMeter: usage.openMeter,
    isBlocked: (exchange) => liveRules.current?.block.find(matchInputOf(exchange)) !== undefined,
  });
  teardown.add(() => upstream.close());
  const attempts = new Attempts(upstream, usage, chainState, log);
  const throttles = new Throttles(liveRules, usage.budgets.isSpent, store.throttles);
  if (store.throttles) {
    const renewing = new Periodic('share throttles', log, () => throttles.renew());
    teardown.add(() => renewing.stop());
    await renewing.start(SYNC_MS.shared);
  }
  const network = throttles.around((exchange, context) => attempts.run(exchange, context));
  const cache = await Cache.open(join(storage.ownFolder, 'cache'), settings.cacheSizes, log);
  teardown.add(() => cache.close());
  const tapes = await Tapes.open(join(storage.ownFolder, 'tapes'), log);
  teardown.add(() => tapes.close());
  const router = new Router({
    handler: tapes.around(cache.around(network)),
    liveRules,
    usage,
    traffic,
    lostPages: accessLog ? undefined : new LostPages(log),
    sessions: registry,
    gate: chainState.gate,
    loops: upstream.loops,
    log,
    trace: settings.trace,
  });
  const relayer = new Relayer({
    state: chainState,
    currentRules: () => liveRules.current,
    route: (exchange, decision) => router.route(exchange, decision),
    isTaped: (session) => tapes.isInUseFor(session),
    log,
  });
  teardown.add(() => relayer.close());
  tapes.onStart = () => relayer.closeTaped();
  if (accessLog) teardown.add(() => router.untilEnded(LAST_LINES_MS));
  const sessionConnections = new SessionConnections();
  const proxy = new ProxyListener({
    sessionConnections,
    policy: settings,
    maxConnections: settings.maxConnections,
    leaves,
    log,
    lacksHttp2: (target) => upstream.versions.lacksHttp2(target),
    isTunnelled: (target) => router.isTunnelled(target),
    fallback: relayer,
    route: (exchange) => router.route(exchange),
  });

  const sessionPorts = new SessionPorts({
    host: settings.proxy.host,
    range: settings.sessionPorts,
    accept: (socket, session) => proxy.adopt(socket, session),
    protect: (address) => guard.protect(address),
    log,
  });
  teardown.add(() => sessionPorts.closeAll());
  const sessions = new Sessions({
    registry,
    ports: sessionPorts,
    connections: sessionConnections,
    currentChain: () => liveRules.current?.chain,
    log,
  });
  const fleet = settings.redisUrl
    ? new Fleet(registry, store, (session) => sessions.disconnect(session))
    : undefined;
  await maintainSessions(sessions, fleet, settings, log, teardown);

  let proxyUrl = '';
  let uncaughtErrors = 0;
  const loopDelay = new LoopDelayMonitor();
  teardown.add(() => loopDelay.close());
  const health = (): Health => {
    const ownProblem = syncing.problem ?? accessLog?.problem;
    const serving = store.isReachable && !ownProblem ? 'ok' : 'degraded';
    return {
      status: liveRules.current ? serving : 'waiting',
      problem: store.problem ?? ownProblem,
      droppedLogLines: accessLog?.droppedLines,
      version: VERSION,
      proxyUrl,
    };
  };
  const admin = await createAdminServer(
    {
      liveRules,
      chainState,
      proxyChecker: new ProxyChecker(upstream, chainState, log),
      sessions,
      usage,
      traffic,
      cache,
      tapes,
      throttles,
      caPem: authority.certificate.toString(),
      caPath: authority.certificatePath,
      caBundlePem,
      caBundlePath: caBundle,
      etagKey: secretFrom(authority),
      reload: () => reloader.reload(),
      health,
      uncaughtErrors: () => uncaughtErrors,
      loopDelay: () => loopDelay.read(),
      clientConnections: () => proxy.openConnections,
      log,
    },
    settings.adminToken,
  );
  teardown.add(async () => {
    const cutOff = setTimeout(() => admin.server.closeAllConnections(), ADMIN_GRACE_MS);
    await admin.close();
    await new Promise((closed) => admin.server.close(closed));
    clearTimeout(cutOff);
  });

  const adminAddress = await listen(
    admin.server,
    settings.admin.host,
    settings.admin.port,
    '--admin-port',
  );
  guard.protect(adminAddress);
  const proxyAddress = await proxy.listen(settings.proxy.host, settings.proxy.port);
  guard.protect(proxyAddress);
  proxyUrl = localUrl(proxyAddress);

  noteChoices(settings, log);
  const stop = async (graceMs?: number): Promise<void> => {
    await proxy.close(graceMs);
    await teardown.run();
    // A daemon may leave a fleet while Redis is away, and the store warns of that itself.
    if (!syncing.problem || settings.redisUrl) return;
    const lost = `${usage.describeUnsaved()} are missing from the stats and from budgets`;
    throw new Error(`${syncing.problem}. ${lost}`);
  };
  let closing: Promise<void> | undefined;
  return {
    proxyUrl,
    adminUrl: localUrl(adminAddress),
    caCert: authority.certificatePath,
    caBundle,
    spki: authority.spki,
    hops: liveRules.current?.chain.hops.map(({ name }) => name),
    fingerprint: tls.fingerprint.fidelity,
    reloader,
    reopenAccessLog: accessLog?.path ? () => accessLog.reopen() : undefined,
    reportUncaughtError: (err) => {
      uncaughtErrors++;
      log.error({ err }, 'an error was not caught');
    },
    close: (graceMs) => {
      sessionPorts.closeAll();
      throttles.stop();
      return (closing ??= stop(graceMs));
    },
  };
}

async function maintainSessions(
  sessions: Sessions,
  fleet: Fleet | undefined,
  { sessionIdleMs }: Settings,
  log: Logger,
  teardown: Teardown,
): Promise<void> {
  if (sessionIdleMs > 0) {
    const everyMs = Math.min(sessionIdleMs / 2, IDLE_CHECK_MS);
    const keepMs = sessionIdleMs + (fleet ? USE_UNHEARD_MS : 0);
    const timer = setInterval(() => sessions.closeIdle(sessionIdleMs, keepMs), everyMs).unref();
    teardown.add(() => clearInterval(timer));
  }
  if (!fleet) return;
  const sharing = new Periodic('share sessions', log, () => fleet.sync());
  teardown.add(() => sharing.stop());
  await sharing.start(SYNC_MS.shared);
}

/** A secret that all daemons of a fleet share, as they share the CA. */
function secretFrom({ key }: Authority): Buffer {
  return createHash('sha256')
    .update('etag')
    .update(key.export({ type: 'pkcs8', format: 'der' }))
    .digest();
}

function noteChoices(
  { overrides, lists, warnings, insecureUpstream }: Settings,
  log: Logger,
): void {
  for (const counts of countsOfLists(lists)) log.info(counts, 'read a list');
  for (const warning of warnings) log.warn(warning);
  const sections = Object.keys(overrides);
  if (sections.length > 0) {
    log.info({ sections }, 'flags or --config override these stored sections for this run');
  }
  if (insecureUpstream) log.warn("--insecure-upstream: origins' certificates are not checked");
}
