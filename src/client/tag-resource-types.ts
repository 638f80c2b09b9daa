// Typed by shape, so that the package needs neither Playwright nor Puppeteer.

interface BrowserRequest {
  resourceType(): string;
  headers(): Record<string, string>;
}

interface PlaywrightRoute {
  request(): BrowserRequest;
  fallback(overrides: { headers: Record<string, string> }): Promise<void>;
}

interface PlaywrightTarget {
  route(url: string, handler: (route: PlaywrightRoute) => Promise<void>): Promise<unknown>;
}

interface PuppeteerRequest extends BrowserRequest {
  isInterceptResolutionHandled(): boolean;
  continueRequestOverrides(): { headers?: Record<string, string> };
  continue(overrides: object, priority: number): Promise<void>;
}

interface PuppeteerPage {
  setRequestInterception(on: boolean): Promise<void>;
  on(event: 'request', handler: (request: PuppeteerRequest) => void): unknown;
}

interface PuppeteerContext {
  pages(): Promise<PuppeteerPage[]>;
  newPage(...args: never[]): Promise<PuppeteerPage>;
}

/** Chromium will not send Proxy-Resource-Type, so browsers use this name. */
const HEADER = 'resource-type';

/** Below the default of 0, so that the user's own handlers win. */
const PUPPETEER_PRIORITY = -1;

/**
 * Adds the browser's exact resource type to each request of a page or a context. Interception turns
 * the browser's cache off, so do without it unless rules must tell xhr from fetch, or sites are
 * plain HTTP.
 */
export async function tagResourceTypes(
  target: PlaywrightTarget | PuppeteerPage | PuppeteerContext,
): Promise<void> {
  if ('route' in target) {
    // `fallback` hands the request on to the user's other handlers.
    await target.route('**/*', (route) => route.fallback({ headers: tagged(route.request()) }));
  } else if ('setRequestInterception' in target) {
    await tagPuppeteerPage(target);
  } else {
    await tagPuppeteerContext(target);
  }
}

function tagged(request: BrowserRequest, headers = request.headers()): Record<string, string> {
  return { ...headers, [HEADER]: request.resourceType() };
}

async function tagPuppeteerPage(page: PuppeteerPage): Promise<void> {
  page.on('request', (request) => {
    if (request.isInterceptResolutionHandled()) return;
    const overrides = request.continueRequestOverrides();
    const headers = tagged(request, overrides.headers);
    void request.continue({ ...overrides, headers }, PUPPETEER_PRIORITY);
  });
  await page.setRequestInterception(true);
}

/** Puppeteer intercepts by page, and its event for a new page comes too late for the first request. */
async function tagPuppeteerContext(context: PuppeteerContext): Promise<void> {
  const newPage = context.newPage.bind(context);
  context.newPage = async (...args) => {
    const page = await newPage(...args);
    await tagPuppeteerPage(page);
    return page;
  };
  await Promise.all((await context.pages()).map(tagPuppeteerPage));
}
