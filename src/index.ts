/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
export type { Explanation, Question } from './api/explain.js';
export type { Health, Problem } from './api/health.js';
export type { CheckProgress, CheckReport, CheckResult, Proxies, ProxyPage } from './api/proxies.js';
export type { ReloadReport } from './api/reload.js';
export type { SessionInfo, SessionOptions } from './api/sessions.js';
export type { Sites, Stats, Timeline } from './api/stats.js';
export type { Tape, TapeScope } from './api/tapes.js';
export type { AccessLogLine, Attempt, TrafficEntry, TrafficQuery } from './api/traffic.js';
export { ShunpikeClient, type ClientOptions, type VersionedConfig } from './client/client.js';
export { launch, LaunchedProxy, type LaunchOptions } from './client/launch.js';
export { newSessionContext, sessionProxy, type ProxySettings } from './client/username-sessions.js';
export { OpenSession } from './client/session.js';
export { tagResourceTypes } from './client/tag-resource-types.js';
export { ShunpikeError } from './client/transport.js';
export type { ResourceType } from './rules/resource-types.js';
export type {
  CacheMode,
  ChainConfig,
  ChainInput,
  DocumentInput,
  HopInput,
  Matcher,
  Rule,
  RuleKind,
  RuleListName,
  RulesDocument,
  SignConfig as Sign,
  ThrottleInput,
  ThrottleRule,
} from './rules/schema.js';
export { BROWSER_NOISE } from './rules/browser-noise.js';
export { STATIC_ASSETS, STATIC_FILE_REGEX, STATIC_RESOURCE_TYPES } from './rules/static-assets.js';
