import { once } from 'node:events';
import http from 'node:http';
import { text } from 'node:stream/consumers';

const TIMEOUT_MS = 20_000;

/** As much of `fetch` as the suite uses. Node's own would add headers and decode bodies. */
export function fetchThrough(proxyUrl) {
  return async (url, { method = 'GET', headers = [], body } = {}) => {
    const request = http.request(proxyUrl, {
      method,
      path: url,
      headers: { ...Object.fromEntries(new Headers(headers)), host: new URL(url).host },
      agent: false,
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    if (body !== undefined) request.setHeader('content-length', Buffer.byteLength(body));
    const [response] = await once(request.end(body), 'response');
    const content = await text(response);
    const fields = Object.entries(response.headersDistinct);
    return {
      status: response.statusCode,
      statusText: response.statusMessage,
      headers: new Headers(fields.map(([name, values]) => [name, values.join(', ')])),
      text: async () => content,
    };
  };
}
