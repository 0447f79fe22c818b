// What LLVM's assembler hardening left open in an object. It fences each load, but not the arguments, which compiled
// callers leave to the callee.
import { makeReport, type Report } from '../pass/results.js';
import type { Warning } from '../support/diagnostics.js';
import { audit, type AuditedFunction } from './audit.js';

function whatIsOpen({ gadgets: [gadget], unprotected: [site] }: AuditedFunction): string | undefined {
  if (gadget?.source.kind === 'arguments') return `uses an argument in '${gadget.sink.instruction}' before any fence; start it with lfence`;
  if (gadget) return `has an open gadget from '${gadget.source.instruction}' to '${gadget.sink.instruction}'; put lfence between them`;
  return site && `has '${site.instruction}', which loads and branches in one instruction; rewrite it`;
}

export async function reviewAssembled(name: string, object: Buffer, conditionalBranches: boolean | undefined): Promise<Report> {
  const { functions } = await audit([name], () => object, { conditionalBranches, calls: 'fence', sourcesPerSink: 1 });
  const warnings = functions.flatMap((fn): Warning[] => {
    const open = whatIsOpen(fn);
    return open === undefined ? [] : [{ code: 'assembly-source', message: `function '${fn.name}' ${open}`, function: fn.name, location: { file: name } }];
  });
  return makeReport('harden', [name], [], warnings);
}
