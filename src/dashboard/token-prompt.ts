import { hasToken, isRefusal, reasonFor, send, setToken } from './api.js';
import { byId } from './dom.js';
import { onSubmit, say } from './widgets.js';

const WRONG_TOKEN = 'That is not the admin token.';

/** Stands in for the dashboard until the daemon accepts a token. */
export class TokenPrompt {
  private readonly form = byId('token-form', HTMLFormElement);
  private readonly input = byId('token', HTMLInputElement);

  constructor(private readonly onAccepted: () => void) {
    onSubmit(this.form, () => this.tryToken(this.input.value.trim()));
    byId('sign-out').addEventListener('click', () => {
      setToken(undefined);
      // Nothing that the token gave access to stays on the page.
      location.reload();
    });
  }

  get isOpen(): boolean {
    return !this.form.hidden;
  }

  open(): void {
    say(byId('token-error'), hasToken() ? 'The daemon no longer accepts this tab’s token.' : '');
    setToken(undefined);
    this.form.hidden = false;
    this.input.focus();
  }

  private async tryToken(token: string): Promise<void> {
    // No token has other characters, and a header could not carry them.
    if (!/^[!-~]+$/.test(token)) return this.refuse(WRONG_TOKEN);
    setToken(token);
    try {
      await send('traffic?limit=0');
    } catch (error) {
      return this.refuse(isRefusal(error, 401) ? WRONG_TOKEN : reasonFor(error));
    }
    this.form.reset();
    this.form.hidden = true;
    this.onAccepted();
  }

  private refuse(reason: string): void {
    setToken(undefined);
    say(byId('token-error'), reason);
    this.input.select();
  }
}
