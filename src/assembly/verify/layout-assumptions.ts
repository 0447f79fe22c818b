// What hand-written code may count on about its own layout, which no comparison of the two objects can show.
import { SymbolType } from '../../elf/elf.js';
import { firstAtLeast } from '../../elf/ranges.js';
import { replacesStack } from '../../binary/analyses/idioms.js';
import { isCall } from '../../binary/decode/form.js';
import { isReadOnly } from '../../binary/module/sections.js';
import type { Job } from '../unit/job.js';
import type { StatementRange } from '../text/markers.js';
import type { AddressMap } from '../edit/address-map.js';
import type { ComputedJumps } from '../computed-jumps/computed-jumps.js';

/** Bytes after a call that never returns can be data, though control seems to run into them. */
function refuseEditsOfData(job: Job): void {
  const { edits, statementRanges, program } = job;
  const seen = new Set<StatementRange>();
  for (const address of program.pinned) {
    const isAfterCall = program.cfg
      .directPredecessors(program.code.at(address))
      .some(({ form, next }) => isCall(form) && next === address);
    for (
      let statementRange = statementRanges.at(address);
      isAfterCall && statementRange?.statement.kind === 'data' && !seen.has(statementRange);
      statementRange = statementRanges.at(statementRange.end)
    ) {
      seen.add(statementRange);
      if (edits.byRange.has(statementRange))
        job.refuse(
          job.refusal(
            program.code.at(address),
            'it is written and named as data, but a call runs into it; put ud2 after a call that does not return',
          ),
        );
    }
  }
}

/** A return's guard writes to the stack, so it faults where the stack is a constant list of places to go. */
function warnOfConstantStacks(job: Job): void {
  const { image, routines } = job.program;
  for (const instruction of new Set(
    [...routines.values()].flatMap(({ code }) => code.filter(({ form }) => replacesStack(form))),
  )) {
    const address = instruction.form.mnemonic === 'lea' ? instruction.reference : instruction.constant;
    if (address !== undefined && isReadOnly(image, address))
      job.warn(
        'stack-assumed',
        instruction.address,
        'this points %rsp at constant data, but a protected return writes to its stack',
      );
  }
}

/** Whether alignment comes directly before the address, or before its labels. */
function isAligned({ statementRanges, source }: Job, address: number): boolean {
  const { statements } = source;
  let id = (statementRanges.at(address)?.statement.id ?? 0) - 1;
  while (id >= 0 && !/^(?:instruction|data|padding)$/.test(statements[id].kind)) id--;
  return statements[id]?.kind === 'padding' || statementRanges.at(address - 1)?.statement.kind === 'padding';
}

/** Only arithmetic can lead to code that nothing names. That arithmetic may be anywhere, even in another file. */
export function checkDeadCode(addressMap: AddressMap, computedJumps: ComputedJumps): void {
  const { job } = addressMap;
  const { code, deadCode, functions, routines } = job.program;
  const bases = [...routines.values()].filter(
    ({ entry, exposed, isAddressTaken }) => isAddressTaken || (exposed && !deadCode.has(entry)),
  );
  for (const address of deadCode) {
    const base = bases[firstAtLeast(bases, ({ entry }) => entry, address) - 1];
    const instruction = code.at(address);
    if (
      base?.fn !== functions.at(address) ||
      !job.isHandWritten(instruction) ||
      job.program.cfg.directPredecessors(instruction).length > 0
    )
      continue;
    if (computedJumps.functions.has(base.fn)) continue;
    const [now] = addressMap.placesOf(base.entry);
    if (addressMap.corresponds(address, now + address - base.entry) || instruction.form.control === 'trap') continue;
    const cause =
      'nothing names this code, and fences change its distance from a label before it whose address is known';
    if (base.isAddressTaken && base.fn.ranges[0].start !== base.entry)
      job.refuse(job.refusal(instruction, `${cause}; use a table of labels, or remove it if it cannot run`));
    else if (base.isAddressTaken || isAligned(job, address))
      job.warn('dead-code-moved', address, `${cause}; if it is a slot of a fixed size, use a table of labels`);
  }
}

/** A handler in another file may compare a fault's address with a global label, which must then stay at its instruction. */
function warnOfPartedLabels(job: Job): void {
  const { cfg, image } = job.program;
  for (const { name, type, exported, address } of image.symbols) {
    const instruction = type === SymbolType.none && exported ? cfg.at(address) : undefined;
    if (!instruction || !cfg.isFallenInto(instruction) || !job.isHandWritten(instruction)) continue;
    const isFenced = job.fenceSites.hasFence(instruction, 'start');
    // A return's guard is where the return would have faulted.
    if (!isFenced && !(job.rewritten.has(instruction) && instruction.form.control !== 'return')) continue;
    job.warn(
      isAligned(job, address) ? 'entry-assumed' : 'label-parted',
      address,
      `code falls into the global label '${name}', which is taken for an entry and no longer marks this instruction; ` +
        'give it .type @function if it is an entry, or @object if it marks the instruction',
    );
  }
}

/** Every statement that is an instruction is analysed, or named here. */
function warnOfUnanalysedStatements(job: Job): void {
  const { image, readAsData } = job.program;
  for (const address of readAsData) {
    const message =
      'these instructions are not hardened, since the program reads them as data; give their label .type @function if they run here';
    job.warn('assembly-source', address, message);
  }
  const seen = new Set<number>();
  for (const statementRange of job.statementRanges.all) {
    const { statement, section, size } = statementRange;
    if (
      statement.kind !== 'instruction' ||
      size === 0 ||
      image.regionOfSection.get(section)?.executable ||
      seen.has(section)
    )
      continue;
    seen.add(section);
    const { name } = image.elf.sections[section];
    job.warn(
      'assembly-source',
      statementRange,
      `the instructions in '${name}' are not hardened, since that section is not executable; give it the flags "ax"`,
    );
  }
}

/** Runs once the fences are placed. */
export function checkLayout(job: Job): void {
  refuseEditsOfData(job);
  warnOfConstantStacks(job);
  warnOfPartedLabels(job);
  warnOfUnanalysedStatements(job);
}
