# Debian, not Alpine: the prebuilt binaries of tls-impersonate are linked against glibc.
FROM node:24-bookworm-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY scripts scripts
COPY src src
RUN npm run build && npm prune --omit=dev --ignore-scripts
# npm leaves out an optional package without a word, and the handshake would then be a plainer one.
RUN node -e "process.exit(require('tls-impersonate').isSupported() ? 0 : 1)"

FROM node:24-bookworm-slim
WORKDIR /app
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY package.json LICENSE ./
COPY bin bin
RUN chmod 755 bin/shunpike.js \
  && ln -s /app/bin/shunpike.js /usr/local/bin/shunpike \
  && install -d -o node -g node -m 700 /data /data/certs

# Off loopback the daemon also needs SHUNPIKE_ADMIN_TOKEN, and SHUNPIKE_AUTH or SHUNPIKE_ALLOW_CLIENT.
ENV NODE_ENV=production \
  SHUNPIKE_HOST=0.0.0.0 \
  SHUNPIKE_ADMIN_HOST=0.0.0.0 \
  SHUNPIKE_DATA_DIR=/data

# The user "node", by number so that Kubernetes can tell that it is not root.
USER 1000:1000
VOLUME /data
EXPOSE 6010 6011
HEALTHCHECK --interval=15s --timeout=5s --start-period=15s CMD ["node", "-e", "\
  const port = process.env.SHUNPIKE_ADMIN_PORT ?? 6011; \
  require('node:http').get({ host: '127.0.0.1', port, path: '/api/health' }, (response) => \
  process.exit(response.statusCode === 200 ? 0 : 1))"]

# With no shell in between, the daemon itself gets SIGTERM, and lets requests finish.
ENTRYPOINT ["node", "/app/bin/shunpike.js"]
