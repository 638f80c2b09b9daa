import type { FastifyInstance } from 'fastify';
import type * as Prometheus from 'prom-client';
import type { Stats } from '../../api/stats.js';
import { described, textOf } from '../openapi.js';
import type { Services } from '../services.js';

type Sample = [labels: Record<string, string>, value: number];
type Family = [name: string, help: string, samples: number | Sample[]];

export function metricsRoutes(app: FastifyInstance, services: Services): void {
  const text = textOf('text/plain', 'In the Prometheus text format');
  app.get(
    '/metrics',
    described('getMetrics', 'The stats, for Prometheus', { 200: text }),
    async (_, reply) => {
      // Most daemons are never scraped, and need not load it.
      const prometheus = await import('prom-client');
      const registry = new prometheus.Registry();
      const stats = services.usage.stats();
      const own = countersOf(services.usage.ownStats()).map(asOwn);
      for (const family of [...countersOf(stats), ...own, ...daemonMetricsOf(stats, services)])
        add(prometheus, registry, family);
      return reply.type(registry.contentType).send(await registry.metrics());
    },
  );
}

function add(
  { Counter, Gauge }: Pick<typeof Prometheus, 'Counter' | 'Gauge'>,
  registry: Prometheus.Registry,
  [name, help, values]: Family,
): void {
  const samples: Sample[] = typeof values === 'number' ? [[{}, values]] : values;
  const labelNames = Object.keys(samples[0]?.[0] ?? {});
  if (samples.length === 0) return;
  const Kind = name.endsWith('_total') ? Counter : Gauge;
  const metric = new Kind({ name: `shunpike_${name}`, help, labelNames, registers: [registry] });
  for (const [labels, value] of samples) metric.inc(labels, value);
}

/** Labels are routes and resource types, never hosts, so there are few of them. */
function countersOf(stats: Stats): Family[] {
  const routes = Object.entries(stats.routes);
  const byRoute = (field: 'attempts' | 'backoffs' | 'cost'): Sample[] =>
    routes.map(([route, counts]) => [{ route }, counts[field]]);
  const bytes = routes.flatMap(([route, { bytesSent, bytesReceived }]): Sample[] => [
    [{ route, direction: 'sent' }, bytesSent],
    [{ route, direction: 'received' }, bytesReceived],
  ]);
  const paidByType = Object.entries(stats.resourceTypes).map(([type, { paidBytes }]): Sample => [
    { resource_type: type },
    paidBytes,
  ]);
  return [
    ['requests_total', 'Requests', stats.requests],
    ['blocked_total', 'Requests refused by a block rule', stats.blocked],
    ['failed_total', 'Other requests that the proxy answered with an error', stats.failed],
    ['attempts_total', 'Attempts', byRoute('attempts')],
    ['backoffs_total', 'Attempts that were followed by another', byRoute('backoffs')],
    ['bytes_total', 'Bytes on the wire', bytes],
    ['cost_total', "Bytes at each hop's price", byRoute('cost')],
    ['paid_bytes_total', 'Bytes through end proxies', paidByType],
    ['saved_bytes_total', 'Bytes that went direct or came from the cache', stats.saved.bytes],
    ['saved_cost_total', 'What those bytes would have cost', stats.saved.cost],
    ['cache_hits_total', 'Responses from the cache', stats.cache.hits],
  ];
}

/** In a fleet every daemon shows the same totals, so only these can be summed. */
function asOwn([name, help, samples]: Family): Family {
  return [`daemon_${name}`, `${help}, by this daemon since it started`, samples];
}

function daemonMetricsOf(stats: Stats, services: Services): Family[] {
  const { usage, throttles, clientConnections, uncaughtErrors } = services;
  const { p99Seconds, maxSeconds } = services.loopDelay();
  const budgetLeft = Object.entries(stats.routes).flatMap(([route, { budget }]): Sample[] =>
    budget ? [[{ route }, Math.max(budget.gb * 1e9 - budget.usedBytes, 0)]] : [],
  );
  return [
    ['budget_left_bytes', "What is left of each hop's budget", budgetLeft],
    ['client_connections', 'Open connections from clients', clientConnections()],
    ['upstream_connections', 'Open connections to origins and end proxies', usage.openConnections],
    ['throttle_waiting', 'Requests that throttle rules now hold back', throttles.waiting],
    [
      'throttle_wait_seconds_total',
      'Time spent waiting for them',
      throttles.totals.waitedMs / 1000,
    ],
    ['throttle_refused_total', 'Waits that ended in a refusal', throttles.totals.refused],
    ['uncaught_errors_total', 'Exceptions that this daemon logged and survived', uncaughtErrors()],
    [
      'event_loop_delay_p99_seconds',
      'How late the event loop ran, over a minute or two',
      p99Seconds,
    ],
    ['event_loop_delay_max_seconds', 'The longest such delay', maxSeconds],
    ['resident_memory_bytes', "This daemon's memory", process.memoryUsage.rss()],
  ];
}
