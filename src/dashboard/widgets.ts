import { byId, html, patch, span, svg, type Child } from './dom.js';

export type Severity = 'good' | 'warn' | 'bad' | 'plain';

export function badge(severity: Severity, text: string): HTMLElement {
  return span(`badge ${severity}`, text);
}

export function note(...children: Child[]): HTMLElement {
  return html('p', { class: 'note' }, ...children);
}

export function code(text: string): HTMLElement {
  return html('code', {}, text);
}

/** A bar of `[share, colour]` parts. It is SVG because the policy allows no style attribute. */
export function bar(...parts: [share: number, colour: string][]): SVGElement {
  let start = 0;
  const rectangles = parts.map(([share, colour]) => {
    const width = Math.min(share || 0, 1) * 100;
    const x = start;
    start += width;
    return svg('rect', { class: colour, x: `${x}%`, width: `${width}%`, height: '100%' });
  });
  return svg('svg', { class: 'bar', 'aria-hidden': 'true' }, ...rectangles);
}

/** Handles a form on the page, one submission at a time. */
export function onSubmit(form: HTMLFormElement, handle: () => Promise<void>): void {
  form.addEventListener('submit', (event) => {
    event.preventDefault();
    if (form.ariaBusy === 'true') return;
    form.ariaBusy = 'true';
    void handle().finally(() => (form.ariaBusy = 'false'));
  });
}

/** The URL in an input, if there is one. It is HTTPS unless it says otherwise. */
export function typedUrl(id: string): string | undefined {
  const typed = byId(id, HTMLInputElement).value.trim();
  if (typed === '') return undefined;
  return /^\w+:\/\//.test(typed) ? typed : `https://${typed}`;
}

/** Puts text in an element that is hidden while it has none. */
export function say(element: HTMLElement, text = ''): void {
  patch(element, text !== '' && text);
}
