import { InputError, locate } from '../../common/errors.js';
import { regexPattern } from '../match/patterns.js';
import type { HopInput, SignConfig } from '../schema.js';

const FIELD_NAME = /^[\w!#$%&'*+.^`|~-]{1,100}$/;

/** Checks what the schema cannot. */
export function checkSigns(signs: HopInput['backoffOn'], field: string): void {
  signs?.forEach((sign, index) => {
    if (sign !== 'known') checkSign(sign, `${field}[${index}]`);
  });
}

function checkSign({ status, headers = {}, location, body }: SignConfig, field: string): void {
  if (status === undefined && Object.keys(headers).length === 0 && !location && !body) {
    throw new InputError(`${field}: needs at least one of status, headers, location and body`);
  }
  for (const [name, regex] of Object.entries(headers)) {
    if (!FIELD_NAME.test(name)) {
      throw new InputError(
        `${field}.headers: has a key that is no field name; write NAME: pattern`,
      );
    }
    locate(`${field}.headers.${name}`, () => regexPattern(regex));
  }
  if (location) locate(`${field}.location`, () => regexPattern(location));
  if (body) locate(`${field}.body`, () => regexPattern(body));
}
