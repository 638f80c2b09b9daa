// The rules document, defined once. Types, validation and OpenAPI all derive from these schemas.
// `expected` completes the sentence "must be ..." in validation errors.
import {
  Type,
  type Static,
  type TLiteral,
  type TRecord,
  type TString,
  type TUnion,
} from '@sinclair/typebox';
import { LIMITS } from '../common/limits.js';
import { PROXY_PROTOCOLS } from '../common/proxy-protocols.js';

export const closed = { additionalProperties: false } as const;

export function oneOf<const T extends string>(
  values: readonly T[],
  description: string,
): TUnion<TLiteral<T>[]> {
  const literals = values.map((value) => Type.Literal(value));
  return Type.Union(literals, { description, expected: `one of ${values.join(', ')}` });
}

const Pattern = (description: string): ReturnType<typeof Type.String> =>
  Type.String({
    description,
    maxLength: LIMITS.patternLength,
    expected: `a string of at most ${LIMITS.patternLength} characters`,
  });

export const VarsSchema = (description: string): TRecord<TString, TString> =>
  Type.Record(Type.String(), Type.String({ expected: 'a string; put it in quotes' }), {
    description,
    maxProperties: LIMITS.vars,
    expected: `an object of at most ${LIMITS.vars} strings`,
  });

const Hosts = Type.Union(
  [Type.Array(Type.String(), { maxItems: LIMITS.hostsPerMatcher }), Type.String()],
  {
    description: '`example.com` exactly, or `*.example.com` for any sub-domain',
    expected: `a list of at most ${LIMITS.hostsPerMatcher} host names`,
  },
);

const RuleId = Type.Optional(
  Type.String({ description: 'Derived from the rule itself; ignored on input' }),
);

const Warnings = Type.Optional(
  Type.Array(Type.String(), { description: 'In the answer to a change; ignored on input' }),
);

const MatcherFields = Type.Object({
  regex: Type.Optional(Pattern('RE2 pattern, searched in the full URL, ignoring case')),
  glob: Type.Optional(Pattern('Glob over the whole URL')),
  hosts: Type.Optional(Hosts),
  resourceTypes: Type.Optional(
    Type.Union([Type.Array(Type.String()), Type.String()], {
      description: "Playwright's resource types",
      expected: 'a list of resource types, or a comma-separated string',
    }),
  ),
  methods: Type.Optional(
    Type.Union([Type.Array(Type.String()), Type.String()], {
      description: 'HTTP methods, in any letter case',
      expected: 'a list of methods, or a comma-separated string',
    }),
  ),
  initiator: Type.Optional(
    oneOf(['page', 'browser'], 'Whether the request shows that a page asked for it, or does not'),
  ),
  list: Type.Optional(
    Type.String({
      description: 'A file of hosts, domains or Adblock filters; in --config only',
      pattern: String.raw`\S`,
      expected: "a file's path",
    }),
  ),
  match: Type.Optional(oneOf(['any', 'all'], 'Whether one field must match, or all of them')),
});

export interface Matcher extends Static<typeof MatcherFields> {
  /** Vetoes this matcher. */
  except?: Matcher;
}

const MatcherRef = Type.Unsafe<Matcher>(Type.Ref('Matcher'));
const matcherProperties = { ...MatcherFields.properties, except: Type.Optional(MatcherRef) };

export const MatcherSchema = Type.Object(matcherProperties, { ...closed, $id: 'Matcher' });
export const RuleSchema = Type.Object(
  { id: RuleId, ...matcherProperties, warnings: Warnings },
  closed,
);
export const TunnelRuleSchema = Type.Object({ id: RuleId, hosts: Hosts }, closed);

export const ThrottleRuleSchema = Type.Object(
  {
    ...RuleSchema.properties,
    rate: Type.Optional(
      Type.String({
        description: '`N/s`, `N/min` or `N/h`; starts are evenly spaced',
        expected: 'a number and a period, such as 2/s, 20/min or 500/h',
      }),
    ),
    concurrency: Type.Optional(
      Type.Integer({
        minimum: 1,
        maximum: LIMITS.requestsInFlight,
        description: 'Requests in flight, to the end of the body',
        expected: `a whole number from 1 to ${LIMITS.requestsInFlight}`,
      }),
    ),
    per: Type.Optional(
      oneOf(['host', 'site', 'exit'], 'What has a queue of its own; host by default'),
    ),
    maxWait: Type.Optional(
      Type.Number({
        minimum: 0,
        maximum: LIMITS.throttleWaitMs / 1000,
        description: 'Seconds that a request may wait before it gets a 429; 60 by default',
        expected: `a number of seconds, from 0 to ${LIMITS.throttleWaitMs / 1000}`,
      }),
    ),
  },
  closed,
);

export const GivenRulesSchema = Type.Object({
  given: Type.Optional(
    Type.Array(Type.String(), {
      description: 'The ids of rules from flags or --config, which a restart or a reload puts back',
    }),
  ),
  overridden: Type.Optional(
    Type.Boolean({
      description: '--config gives this list, so an added rule lasts until a restart or a reload',
    }),
  ),
});
export type GivenRules = Static<typeof GivenRulesSchema>;

const A_STATUS = 'a status code from 200 to 999, or a class such as "5xx"';
const Status = Type.Union(
  [
    Type.Integer({ minimum: 200, maximum: 999 }),
    Type.String({ pattern: '^[2-9]([xX]{2}|[0-9]{2})$' }),
  ],
  { expected: A_STATUS },
);

const BackoffStatuses = Type.Array(Status, {
  description: 'Statuses that send a request on to the next attempt',
  maxItems: 1000,
});

const NonEmptyPattern = (description: string): ReturnType<typeof Type.String> =>
  Type.String({
    description,
    minLength: 1,
    maxLength: LIMITS.patternLength,
    expected: `a pattern of 1 to ${LIMITS.patternLength} characters`,
  });

const SignSchema = Type.Object(
  {
    status: Type.Optional(
      Type.Union([Status, Type.Array(Status, { minItems: 1, maxItems: 1000 })], {
        expected: `${A_STATUS}, or a list of them`,
      }),
    ),
    headers: Type.Optional(
      Type.Record(Type.String(), Pattern("RE2 pattern, searched in that field's value"), {
        maxProperties: 100,
        expected: 'a map of at most 100 field names to patterns',
      }),
    ),
    location: Type.Optional(NonEmptyPattern("RE2 pattern, searched in the Location's URL")),
    body: Type.Optional(
      NonEmptyPattern('RE2 pattern, searched in the first 32 KiB of HTML or JSON'),
    ),
  },
  closed,
);

const BackoffOn = Type.Array(
  Type.Union([Type.Literal('known'), SignSchema], {
    expected: 'the word known, or a sign such as { body: "access denied" }',
  }),
  {
    description: 'Signs of a block. All the fields of one must hold; `known` is the built-in ones',
    maxItems: LIMITS.signs,
    expected: listOf(LIMITS.signs, 'signs'),
  },
);

export const ROTATIONS = ['connection', 'block', 'request', 'never'] as const;
export const MAX_TRIES = 100;
export const MAX_SPARES = 64;
export const MAX_HOP_CONNECTIONS = 1_000_000;

const HopSchema = Type.Object(
  {
    name: Type.Optional(Type.String({ maxLength: 100, description: 'Unique in the chain' })),
    proxyUrl: Type.Union(
      [Type.Null(), Type.String(), Type.Array(Type.String(), { maxItems: LIMITS.poolMembers })],
      {
        description:
          'null is direct, a string an end proxy, a list a pool; in --config, @FILE is a pool',
        expected: `null (direct), an end proxy, or a list of at most ${LIMITS.poolMembers}`,
      },
    ),
    scheme: Type.Optional(
      oneOf(PROXY_PROTOCOLS, 'For end proxies that name none; http by default'),
    ),
    username: Type.Optional(Type.String({ expected: 'a string; put it in quotes' })),
    password: Type.Optional(Type.String({ expected: 'a string; put it in quotes' })),
    vars: Type.Optional(
      VarsSchema('Each `{name}` in the credentials that a session may set, with its default'),
    ),
    onlyApplies: Type.Optional(MatcherRef),
    anonymous: Type.Optional(
      Type.Boolean({ description: 'Send no cookies, credentials or custom fields' }),
    ),
    fetchedFiles: Type.Optional(
      Type.Boolean({
        description:
          'On an anonymous hop: onlyApplies takes a file that a script fetches for an asset',
      }),
    ),
    timeout: Type.Optional(
      Type.Number({
        minimum: 0.001,
        maximum: 86_400,
        description: 'Seconds to dial and get a response head',
        expected: 'a number of seconds, from 0.001 to 86400',
      }),
    ),
    backoffOnConnectError: Type.Optional(Type.Boolean()),
    backoffStatuses: Type.Optional(BackoffStatuses),
    backoffOn: Type.Optional(BackoffOn),
    rotate: Type.Optional(oneOf(ROTATIONS, 'When traffic with no named session gets a new exit')),
    select: Type.Optional(
      oneOf(['sticky', 'least-used', 'round-robin', 'random'], 'How a pool picks a member'),
    ),
    tries: Type.Optional(
      Type.Integer({
        minimum: 1,
        maximum: MAX_TRIES,
        description: 'Exits to try before the next hop',
      }),
    ),
    spareConnections: Type.Optional(
      Type.Integer({
        minimum: 0,
        maximum: MAX_SPARES,
        description: 'Kept open to each end proxy in use, in place of --spare-connections',
      }),
    ),
    maxConnections: Type.Optional(
      Type.Integer({
        minimum: 1,
        maximum: MAX_HOP_CONNECTIONS,
        description: 'Open sockets to the hop, idle and spare ones included',
        expected: `a whole number from 1 to ${MAX_HOP_CONNECTIONS}`,
      }),
    ),
    maxResponseBytes: Type.Optional(
      Type.Integer({
        minimum: 1,
        description: 'An answer that declares more gets a 502, and a longer one is cut',
        expected: 'a whole number of bytes, 1 or more',
      }),
    ),
    costPerGb: Type.Optional(Type.Number({ minimum: 0, description: 'Price of 10^9 bytes' })),
    budget: Type.Optional(
      Type.Object(
        { gb: Type.Number({ minimum: 0 }), per: oneOf(['day', 'month'], 'In UTC') },
        closed,
      ),
    ),
  },
  closed,
);

export const ChainSchema = Type.Object(
  {
    hops: Type.Array(HopSchema, { maxItems: LIMITS.hops, expected: listOf(LIMITS.hops, 'hops') }),
    staticDirect: Type.Optional(
      Type.Boolean({ description: 'Put an anonymous direct hop for static assets first' }),
    ),
    maxBackoffs: Type.Optional(
      Type.Integer({ minimum: 0, description: 'A request makes at most 1 + this many attempts' }),
    ),
    backoffStatuses: Type.Optional(BackoffStatuses),
    backoffOnConnectError: Type.Optional(Type.Boolean()),
    backoffOn: Type.Optional(BackoffOn),
    visits: Type.Optional(Type.Boolean({ description: 'false decides each request alone' })),
    backoffUnsafeMethods: Type.Optional(Type.Boolean()),
    learn: Type.Optional(Type.Boolean()),
    tunnelFallback: Type.Optional(
      Type.Boolean({
        description: 'Relay a host unread once it refuses every exit. Clients must trust caBundle',
      }),
    ),
    warnings: Warnings,
  },
  closed,
);

export const CACHE_MODES = ['off', 'standard', 'aggressive-get', 'aggressive'] as const;
export const CacheSettingsSchema = Type.Object({ mode: oneOf(CACHE_MODES, 'Cache mode') }, closed);

export const DOCUMENT_VERSION = 1;
const ruleList = { maxItems: LIMITS.rulesPerList, expected: listOf(LIMITS.rulesPerList, 'rules') };

export const DocumentSchema = Type.Object(
  {
    version: Type.Optional(
      Type.Literal(DOCUMENT_VERSION, {
        expected: 'the number 1; a higher version needs a newer Shunpike',
      }),
    ),
    block: Type.Optional(Type.Array(RuleSchema, ruleList)),
    passthrough: Type.Optional(Type.Array(RuleSchema, ruleList)),
    tunnel: Type.Optional(Type.Array(TunnelRuleSchema, ruleList)),
    throttle: Type.Optional(Type.Array(ThrottleRuleSchema, ruleList)),
    cache: Type.Optional(CacheSettingsSchema),
    chain: Type.Optional(ChainSchema),
    $schema: Type.Optional(Type.String({ description: 'For editors; ignored' })),
    warnings: Warnings,
  },
  closed,
);

function listOf(max: number, what: string): string {
  return `a list of at most ${max} ${what}`;
}

/** The lists that say where a request goes. Every document has them. */
export const RULE_KINDS = ['block', 'passthrough', 'tunnel'] as const;
export type RuleKind = (typeof RULE_KINDS)[number];

export const RULE_LISTS = [...RULE_KINDS, 'throttle'] as const;
export type RuleListName = (typeof RULE_LISTS)[number];

export const RULE_SCHEMAS = {
  block: RuleSchema,
  passthrough: RuleSchema,
  tunnel: TunnelRuleSchema,
  throttle: ThrottleRuleSchema,
};

// What users write.
export type ThrottleInput = Static<typeof ThrottleRuleSchema>;
export type HopInput = Static<typeof HopSchema>;
export type ChainInput = Static<typeof ChainSchema>;
export type DocumentInput = Static<typeof DocumentSchema>;
export type SignConfig = Static<typeof SignSchema>;
export type StatusInput = Static<typeof Status>;
export type Rotation = (typeof ROTATIONS)[number];
export type CacheSettings = Static<typeof CacheSettingsSchema>;
export type CacheMode = CacheSettings['mode'];
export type Budget = NonNullable<HopInput['budget']>;

// The same once checked: everything in canonical form, rules with ids and hops with names.
export interface NormalMatcher extends Matcher {
  hosts?: string[];
  resourceTypes?: string[];
  methods?: string[];
  except?: NormalMatcher;
}

export interface Rule extends NormalMatcher {
  id: string;
  /** Only in the answer to a change. */
  warnings?: string[];
}

export interface ThrottleRule
  extends Rule, Pick<ThrottleInput, 'rate' | 'concurrency' | 'per' | 'maxWait'> {}

export interface HopConfig extends HopInput {
  name: string;
  onlyApplies?: NormalMatcher;
}

export interface ChainConfig extends ChainInput {
  hops: HopConfig[];
}

export interface Sections extends Record<RuleKind, Rule[]> {
  /** Left out while it is empty, as daemons before 0.3.0 refuse a document that has it. */
  throttle?: ThrottleRule[];
  cache: CacheSettings;
  chain: ChainConfig;
}

export interface RulesDocument extends Sections {
  version: typeof DOCUMENT_VERSION;
  /** Only in the answer to a change. */
  warnings?: string[];
}
