import { Type, type Static } from '@sinclair/typebox';

export const ReloadReportSchema = Type.Object({
  hops: Type.Array(
    Type.Object({
      name: Type.String(),
      members: Type.Number({ description: 'How many end proxies it has; 0 for a direct hop' }),
    }),
  ),
  lists: Type.Array(
    Type.Object({
      path: Type.String(),
      domains: Type.Number(),
      filters: Type.Number(),
      passedOver: Type.Number({ description: 'Lines and filters that cannot apply in a proxy' }),
    }),
  ),
  warnings: Type.Array(Type.String()),
});

export type ReloadReport = Static<typeof ReloadReportSchema>;
