// Has a compile's object record the flags that bear on the property.
import { version } from '../../../package.json';
import { withRecord } from '../../audit/results/hardening-record.js';
import { isElf } from '../../elf/elf.js';
import type { Output } from '../../support/files.js';
import type { CompileFlags } from '../options/options.js';

/** Assembly text is left as it is. */
export function recorded(output: Output, flags: CompileFlags): Output {
  const { data } = output;
  if (!Buffer.isBuffer(data) || !isElf(data)) return output;
  const record = {
    version,
    level: flags.level ?? 'load',
    conditionalBranches: !flags.noCbranch,
    cfi: !flags.noCfi,
    fenceArguments: flags.fenceArguments === true,
    leave: flags.leave ?? [],
  };
  return { ...output, data: withRecord(data, record) };
}
