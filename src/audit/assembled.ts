// What LLVM's assembler hardening left open in an object. It fences each load, but not the arguments, which compiled
// callers leave to the callee, nor instructions written as bytes.
import { makeReport, type Report } from '../pass/results.js';
import type { Warning } from '../support/diagnostics.js';
import { audit } from './audit.js';
import type { AuditedFunction, Unanalysed } from './results.js';

function whatIsOpen({ gadgets: [gadget], unprotected: [site] }: AuditedFunction): string | undefined {
  if (gadget?.source.kind === 'arguments')
    return `uses an argument in '${gadget.sink.instruction}' before any fence; start it with lfence`;
  if (gadget)
    return `has an open gadget from '${gadget.source.instruction}' to '${gadget.sink.instruction}'; put lfence between them`;
  return site && `has '${site.instruction}', which loads and branches in one instruction; rewrite it`;
}

function whyUnchecked({ function: name, address, reason }: Unanalysed): string {
  return `${name === undefined ? 'the code' : `function '${name}'`} cannot be checked${address === undefined ? '' : ` at ${address}`}: ${reason}`;
}

export async function reviewAssembled(
  name: string,
  object: Buffer,
  conditionalBranches: boolean | undefined,
): Promise<Report> {
  const { functions, unanalysed } = await audit([name], () => object, {
    conditionalBranches,
    calls: 'fence',
    sourcesPerSink: 1,
  });
  const warning = (message: string, fn: string | undefined): Warning => ({
    code: 'assembly-source',
    message,
    function: fn,
    location: { file: name },
  });
  const warnings = functions.flatMap((fn): Warning[] => {
    const open = whatIsOpen(fn);
    return open === undefined ? [] : [warning(`function '${fn.name}' ${open}`, fn.name)];
  });
  return makeReport(
    'harden',
    [name],
    [],
    [...warnings, ...unanalysed.map((place) => warning(whyUnchecked(place), place.function))],
  );
}
