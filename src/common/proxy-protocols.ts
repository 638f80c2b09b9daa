export const PROXY_PROTOCOLS = ['http', 'https', 'socks5', 'socks5h', 'socks4a', 'socks4'] as const;
export type ProxyProtocol = (typeof PROXY_PROTOCOLS)[number];
