import { describe, expect, test } from 'vitest';
import { buildModel, tickMsFor } from '../../src/dashboard/chart-model.js';
import { money, percent, size } from '../../src/dashboard/format.js';

describe('formats', () => {
  test.each([
    [0, '0.00'],
    [1234.5, '1,234.50'],
    [0.5, '0.500'],
    [0.0000312, '0.0000312'],
    [1e-12, '<0.00000001'],
  ])('%d of money reads as %s', (amount, text) => expect(money(amount)).toBe(text));

  test('a small sum beside a large one is never shown as nothing', () => {
    expect(money(0.001, 250)).toBe('<0.01');
  });

  test.each([
    [0, '0 B'],
    [999, '999 B'],
    [999_999, '1 MB'],
    [12_340_000_000, '12.3 GB'],
  ])('%d bytes read as %s', (bytes, text) => expect(size(bytes)).toBe(text));

  test('only nothing is 0%, and only everything 100%', () => {
    expect([0, 0.001, 0.5, 0.999, 1].map(percent)).toEqual(['0%', '<1%', '50%', '>99%', '100%']);
  });
});

describe('the chart', () => {
  const NOW = Date.parse('2026-03-01T12:00:25Z');
  const timelineOf = (steps) => ({
    stepSeconds: 10,
    points: Array.from({ length: steps }, (_, step) => ({
      at: new Date(NOW - 5_000 - (steps - 1 - step) * 10_000).toISOString(),
      bytes: { passthrough: 7_000, paid: 1_000 },
    })),
  });

  test.each([1, 3, 6, 7, 31, 61, 121, 181, 360])('holds all of %d steps', (steps) => {
    const model = buildModel(timelineOf(steps), ['unused', 'paid'], NOW);
    const totals = model.columns.map(({ bytes }) => [...bytes.values()].reduce((a, b) => a + b, 0));
    expect(totals.reduce((a, b) => a + b)).toBe(steps * 8_000);
    expect(model.routes).toEqual(['paid', 'passthrough']);
    expect(model.columns.length).toBeLessThanOrEqual(61);
    expect(model.grid.at(-1)).toBeGreaterThanOrEqual(Math.max(...totals));
    expect(model.grid.at(-2)).toBeLessThan(Math.max(...totals));
    expect((model.columns.length * model.columnMs) / tickMsFor(model, 4)).toBeLessThanOrEqual(4);
  });

  test('has axes with no traffic', () => {
    const { columns, grid, routes } = buildModel(timelineOf(0), [], NOW);
    expect([columns.length, grid.at(-1), routes]).toEqual([6, 1000, []]);
  });
});
