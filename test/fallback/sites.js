// What the flows' sites have in common.
import { page, refusal, SHOP, text, withCookie } from '../visits/web.js';

/** A real page is far larger than a refusal. */
export const FILLER = ' '.repeat(20_000);

export const FOR_BROWSERS = {
  content: (shown, html = '') => page(shown, html + FILLER),
  forbidden: refusal(403),
};
export const FOR_TOOLS = {
  content: (shown) => text(shown + FILLER),
  forbidden: { ...text('Forbidden'), status: 403 },
};

/** An expression for a page, which gives the first message. */
export const OPEN_WEB_SOCKET = `new Promise((resolve) => {
  const socket = new WebSocket('wss://' + location.host + '/socket');
  socket.onmessage = ({ data }) => resolve(data);
  socket.onerror = () => resolve('failed');
})`;

/** Refuses any handshake but the client's own, and marks that visitor. Paths under /open are free. */
export function checkingHandshakes(site, forbidden = refusal(403)) {
  return (asked) => {
    const isRefused = !asked.path.startsWith('/open') && (!asked.isAdmitted || asked.cookies.bot);
    return isRefused ? withCookie('bot=1', forbidden) : site(asked);
  };
}

/** A shop that checks handshakes, and whose pages show their path. */
export const checkingShop = ({ content, forbidden }) => ({
  [SHOP]: checkingHandshakes(({ path }) => content(path), forbidden),
});

/** Opens these paths of the shop in turn. */
export const opening =
  (...paths) =>
  async ({ open }) => {
    const seen = [];
    for (const path of paths) seen.push(await open(SHOP + path));
    return seen;
  };
