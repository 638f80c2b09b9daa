const LETTERS = [...'ABCDEFGHIJKLMNOPQRSTUVWXYZ'];

let known: ReadonlySet<string> | undefined;

/** Whether this is a country's two-letter code or English name, in its usual letter case. */
export function isCountry(text: string): boolean {
  known ??= countries();
  return known.has(text);
}

function countries(): Set<string> {
  const names = new Intl.DisplayNames('en', { type: 'region', fallback: 'none' });
  const codes = LETTERS.flatMap((first) => LETTERS.map((second) => first + second));
  return new Set(
    codes.flatMap((code) => {
      const name = names.of(code);
      return name ? [code, name, name.replace('’', "'")] : [];
    }),
  );
}
