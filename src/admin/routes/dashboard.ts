import { readdirSync, readFileSync } from 'node:fs';
import { extname } from 'node:path';
import type { FastifyInstance } from 'fastify';

/** The same place from src/ and from dist/. */
const FOLDER = new URL('../../../dist/dashboard/', import.meta.url);

const MEDIA_TYPES: Record<string, string> = {
  '.html': 'text/html; charset=utf-8',
  '.js': 'text/javascript; charset=utf-8',
  '.css': 'text/css; charset=utf-8',
  '.svg': 'image/svg+xml',
};

/** The page shows URLs from crawled sites. Trusted Types rule out every way of parsing them as HTML. */
const CONTENT_SECURITY_POLICY = [
  "default-src 'none'",
  "script-src 'self'",
  "style-src 'self'",
  "img-src 'self'",
  "connect-src 'self'",
  "base-uri 'none'",
  "form-action 'none'",
  "frame-ancestors 'none'",
  "require-trusted-types-for 'script'",
].join('; ');

/** The files hold no data, so they need no token. The page asks for it. */
export function dashboardRoutes(app: FastifyInstance): void {
  const options = { schema: { hide: true }, config: { isPublic: true } };
  for (const name of readdirSync(FOLDER)) {
    const mediaType = MEDIA_TYPES[extname(name)];
    if (!mediaType) continue;
    const content = readFileSync(new URL(name, FOLDER));
    app.get(name === 'index.html' ? '/' : `/dashboard/${name}`, options, (_, reply) =>
      reply
        .type(mediaType)
        .header('Content-Security-Policy', CONTENT_SECURITY_POLICY)
        .send(content),
    );
  }
}
