import { expect, test } from 'vitest';
import { describeWith } from '../support/needs.js';
import { expectText, startScene, useDashboard } from './support.js';

const LONG = 'long'.repeat(15);

/** Runs in the page. Each text's contrast with what is behind it, as WCAG defines that. */
function measureContrasts() {
  const canvas = new OffscreenCanvas(1, 1).getContext('2d', { willReadFrequently: true });
  const luminanceOf = (layers) => {
    for (const colour of layers) {
      canvas.fillStyle = colour;
      canvas.fillRect(0, 0, 1, 1);
    }
    const [red, green, blue] = [...canvas.getImageData(0, 0, 1, 1).data]
      .map((value) => value / 255)
      .map((value) => (value <= 0.04045 ? value / 12.92 : ((value + 0.055) / 1.055) ** 2.4));
    return 0.2126 * red + 0.7152 * green + 0.0722 * blue;
  };
  const groundsOf = (element) =>
    element ? [...groundsOf(element.parentElement), getComputedStyle(element).backgroundColor] : [];
  const hasText = (element) => [...element.childNodes].some((node) => node.data?.trim());
  return [...document.querySelectorAll('body *')]
    .filter((element) => hasText(element) && element.checkVisibility())
    .map((element) => {
      const { color, fill } = getComputedStyle(element);
      const ground = luminanceOf(groundsOf(element));
      const ink = luminanceOf([element instanceof SVGElement ? fill : color]);
      const ratio = (Math.max(ink, ground) + 0.05) / (Math.min(ink, ground) + 0.05);
      return { text: element.textContent, ratio, isOnDark: ground < 0.18 };
    });
}

describeWith(['chromium'], "the dashboard's layout", () => {
  const open = useDashboard();

  /** Fills every panel, with long names where names can be long. */
  async function fill(page, { daemon, get }) {
    await daemon.client.addRule('tunnel', { hosts: [`${LONG}.${LONG}.localhost`] });
    await daemon.client.openSession({ name: LONG, label: LONG });
    await get('/a.png', 'image', { 'Shunpike-Session': LONG });
    await get('/a.mp4', 'media');
    for (let n = 0; n < 4; n++) await get(`/guarded/${n}/${LONG.repeat(9)}`);
    await expectText(page, '#learned-list').toContain('skips');
    await expectText(page, '#count-requests').toBe('6');
    await expectText(page, '#sites, #labels, #sessions').toMatch(/^Sites .* labels .* Rotate$/);
    await page.click('summary:has-text("/guarded/0")');
    await page.selectOption('#rule-kind', 'throttle');
    await page.fill('#rule-rate', '2/s');
    await page.fill('#rule-regex', `(${LONG}`);
    await page.keyboard.press('Enter');
    await page.fill('#try-url', `${LONG}.${LONG}.localhost`);
    await page.keyboard.press('Enter');
    await expectText(page, '#rule-error, #try-answer').toMatch(/regex: .* tunnel rule/);
  }

  test('nothing scrolls sideways or leaves its card, from phone width up', async () => {
    const budget = { gb: 1, per: 'month' };
    const scene = await startScene({ hops: [{ name: LONG, costPerGb: 0.001, budget }] });
    const page = await open(scene.daemon, { viewport: { width: 375, height: 700 } });
    const overflowing = () =>
      page.$$eval('html, .card, #requests-list, #hops', (all) =>
        all.filter((one) => one.scrollWidth > one.clientWidth + 1).map((one) => one.id),
      );
    await expectText(page, '#connect').toContain('curl');
    expect(await overflowing()).toEqual([]);
    await fill(page, scene);
    for (const width of [375, 320, 700, 960, 1400]) {
      await page.setViewportSize({ width, height: 700 });
      await expect.poll(overflowing).toEqual([]);
    }
  });

  test('all text has a contrast of 4.5 or more, in light and in dark', async () => {
    const scene = await startScene();
    const page = await open(scene.daemon);
    await fill(page, scene);
    for (const colorScheme of ['light', 'dark']) {
      await page.emulateMedia({ colorScheme });
      const texts = await page.evaluate(measureContrasts);
      expect(texts.filter(({ ratio }) => ratio < 4.5)).toEqual([]);
      expect(texts.find(({ text }) => text === 'Saved').isOnDark).toBe(colorScheme === 'dark');
    }
  });

  test('Tab reaches every control, and each has a name and shows its focus', async () => {
    const { daemon, get } = await startScene();
    await get('/');
    const page = await open(daemon);
    await expectText(page, '.what').toContain('GET');
    const controls = page.locator('a, button, input, select, [tabindex="0"]');
    for (const control of await controls.filter({ visible: true }).all()) {
      await page.keyboard.press('Tab');
      const outline = await control.evaluate(
        (element) => element === document.activeElement && getComputedStyle(element).outlineStyle,
      );
      expect(outline).toBe('solid');
      expect(await control.ariaSnapshot()).toMatch(/^- '?\w+ "[^"]+"/);
    }
  });
});
