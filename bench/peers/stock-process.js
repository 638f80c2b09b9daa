// http-mitm-proxy and proxy-agent as they come, with keep-alive on both sides.
import { Proxy } from 'http-mitm-proxy';
import { ProxyAgent } from 'proxy-agent';

const [sslCaDir, endProxyUrl] = process.argv.slice(2);
const agent = new ProxyAgent({ keepAlive: true, getProxyForUrl: () => endProxyUrl });
const options = { host: '127.0.0.1', port: 0, sslCaDir, keepAlive: true };

// The library logs every reset connection; the other peers run quietly too.
console.debug = () => {};

const proxy = new Proxy();
proxy.listen({ ...options, httpAgent: agent, httpsAgent: agent }, (error) => {
  if (error) throw error;
  console.log(JSON.stringify({ msg: 'ready', port: proxy.httpPort }));
});
