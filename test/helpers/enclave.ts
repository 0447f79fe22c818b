// Small enclaves for audit --enclave.
import { auditTools } from './machine-code.js';

/** Leaves the host's stack for the enclave's own. */
export const SWITCH_STACK = 'mov %gs:8,%rsp; lfence';
export const EEXIT = 'mov $4,%eax; enclu';

export function enclaveTools(scratch) {
  const { tool } = scratch;
  const { assemble } = auditTools(scratch);

  /** Links an enclave whose entry point runs the instructions in `entry`. */
  function linkEnclave(entry: string, ...flags: string[]): string {
    tool('ld', ['-shared', '-Bsymbolic', '-e', 'entry', ...flags, assemble(`FN entry; ${entry}`), '-o', 'enclave.so']);
    return 'enclave.so';
  }

  return { linkEnclave };
}
