# The rules for docs/tutorial.md. For a real crawl, put in your own end proxies and prices.

# These get a 403 from Shunpike, and nothing is sent.
block:
  - hosts: [ads.localhost]

chain:
  # Images, scripts, stylesheets and fonts leave from your own address, with no cookies.
  staticDirect: true
  # Skip a hop for a while once a host has kept refusing it.
  learn: true
  # If a host refuses every hop, let the client show it its own TLS handshake.
  tunnelFallback: true
  # All else tries these in order, and moves on only when the site blocks it.
  hops:
    - name: datacenter
      proxyUrl: http://127.0.0.1:6021
      costPerGb: 1.5
    - name: residential
      proxyUrl: http://127.0.0.1:6022
      costPerGb: 6
      # Past this, the hop is left out until midnight UTC.
      budget: { gb: 1, per: day }
