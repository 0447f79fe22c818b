// The options that `audit` and --audit-link share. A compile loads these, and not the audit that they steer.
import type { OptionTable } from './command.js';
import type { ModelFlags } from './options.js';

export interface VerdictFlags extends ModelFlags {
  readonly baseline?: string;
  readonly noAssumptions?: boolean;
  readonly enclave?: boolean;
}

export const verdictOptions: OptionTable = {
  baseline: { type: 'string', describe: 'Accept the findings that this file lists' },
  'no-assumptions': { type: 'boolean', describe: 'Also fail on imported functions and needed libraries' },
  enclave: {
    type: 'boolean',
    describe: 'Audit a linked enclave, with its entry and first page; implies --no-assumptions',
  },
};
