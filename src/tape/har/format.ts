// The frame of a HAR that we write. Each entry is one line between the opening and the closing.
import { VERSION } from '../../common/version.js';

/** Of our own fields in a HAR, which start with an underscore, and of a recording's layout. */
export const FORMAT_VERSION = 1;

export const SIGNATURE = `{"log":{"version":"1.2","_shunpikeFormat":${FORMAT_VERSION},`;

const CREATOR = JSON.stringify({ name: 'Shunpike', version: VERSION });

export const OPENING = Buffer.from(`${SIGNATURE}"creator":${CREATOR},"entries":[\n`);

/** It has no line break, so a file's last one always marks the end of a whole entry. */
export const CLOSING = Buffer.from(']}}');
