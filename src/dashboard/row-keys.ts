/** Makes a list of rows one stop for Tab, with the arrow keys moving between the rows. */
export function moveByArrows(list: HTMLElement): void {
  list.addEventListener('keydown', (event) => {
    const rows = [...list.querySelectorAll('summary')];
    const index = rows.findIndex((row) => row === document.activeElement);
    const targets: Record<string, number> = {
      ArrowDown: index + 1,
      ArrowUp: index - 1,
      Home: 0,
      End: rows.length - 1,
    };
    const target = targets[event.key];
    if (target === undefined) return;
    event.preventDefault();
    rows[target]?.focus();
  });
}
