const KINDS = ['required', 'optimal'];

/** `results` has `true` or `[kind, message]` for each test that ran. */
export function report(suites, results) {
  const tests = suites.flatMap((suite) => suite.tests).filter(({ id }) => id in results);
  const byId = new Map(tests.map((test) => [test.id, test]));
  const passes = (id) => results[id] === true;
  const unmet = (id) => (byId.get(id)?.depends_on ?? []).filter((other) => !passesInFull(other));
  const passesInFull = (id) => passes(id) && unmet(id).length === 0;
  const idsOf = (wanted) =>
    tests.filter(({ kind = 'required' }) => kind === wanted).map(({ id }) => id);

  const lines = KINDS.map((kind) => {
    const ids = idsOf(kind);
    const share = (count) =>
      `${count} of ${ids.length} (${((100 * count) / ids.length).toFixed(1)}%)`;
    const own = share(ids.filter(passes).length);
    const inFull = share(ids.filter(passesInFull).length);
    return `${kind}: ${own} pass; ${inFull} together with the tests that they depend on`;
  });
  lines.push('', 'Required tests that fail:');
  for (const id of idsOf('required')) {
    if (!passes(id)) lines.push(`  ${id}: ${results[id][1]}`);
  }
  lines.push('', 'Required tests that pass, but depend on one that does not:');
  for (const id of idsOf('required')) {
    if (passes(id) && !passesInFull(id)) lines.push(`  ${id}: ${unmet(id).join(', ')}`);
  }
  return lines.join('\n');
}
