// Turns a recovered function into a flow for the checker.
import type { SiteOf } from '../analysis/findings.js';
import { ARGUMENTS_STEP, type Flow, type FlowBlock } from '../analysis/flow.js';
import { loadsInto, NO_EFFECT, type Effect } from '../x86/effect.js';
import { hex } from '../elf/bytes.js';
import type { CallFence, Calls } from './calls.js';
import { isCall, type Decoded } from '../machine/decode.js';
import { ALL_BUT_RSP, CALL_RESULTS } from '../machine/lanes.js';
import { runsOn, type Program, type Recovered } from '../machine/recover.js';

export interface MachineFlow extends Flow {
  /** Step `n` is `code[n - 1]` of the recovered function. */
  readonly siteOf: SiteOf;
  readonly calls: Record<CallFence, number>;
}

const ARGUMENTS = loadsInto(ALL_BUT_RSP);
const CLEARS_RESULTS = [{ from: [], to: CALL_RESULTS, loaded: false }];

export function machineFlow(
  { image, disassembler }: Program,
  recovered: Recovered,
  calls: Calls,
  trustArguments: boolean,
): MachineFlow {
  const { code, jumps, entries } = recovered;
  const counts: Record<CallFence, number> = { proved: 0, assumed: 0, none: 0 };
  const effects = code.map((decoded): Effect => {
    const { effect } = decoded.form;
    if (!isCall(decoded.form)) return effect;
    const fence = calls.fenceOf(decoded, recovered);
    counts[fence]++;
    return { sinks: effect.sinks, transfers: CLEARS_RESULTS, fence: fence !== 'none' };
  });

  const labels = new Set([...entries, ...[...jumps.values()].flat()]);
  const continues = (decoded: Decoded): boolean => runsOn(decoded) && (!isCall(decoded.form) || calls.returns(decoded));
  const endsBlock = (index: number): boolean =>
    !continues(code[index]) || jumps.has(code[index].address) || code[index + 1]?.address !== code[index].next;
  // Where instructions overlap, the next to run is not the next in the list.
  for (const [index, decoded] of code.entries()) if (continues(decoded) && endsBlock(index)) labels.add(decoded.next);
  const firsts = [...code.keys()].filter(
    (index) => index === 0 || labels.has(code[index].address) || endsBlock(index - 1),
  );
  const blockAt = new Map(firsts.map((index, block) => [code[index].address, block + 1]));
  const blocksAt = (addresses: readonly number[]): number[] => [
    ...new Set(addresses.flatMap((address) => blockAt.get(address) ?? [])),
  ];
  const blockStarts: number[] = [];
  const blocks = firsts.map((first, block): FlowBlock => {
    const end = firsts[block + 1] ?? code.length;
    const last = code[end - 1];
    for (let index = first; index < end; index++) blockStarts[index] = code[first].address;
    return {
      first: first + 1,
      end: end + 1,
      successors: blocksAt([...(jumps.get(last.address) ?? []), ...(continues(last) ? [last.next] : [])]),
    };
  });

  const [entry] = entries;
  const label = (address: number): string =>
    address < entry ? `-${hex(entry - address)}` : `+${hex(address - entry)}`;
  const siteOf: SiteOf = (step) => {
    if (step === ARGUMENTS_STEP)
      return { instruction: 'arguments', block: label(entry), offset: 0, address: image.shown(entry) };
    const decoded = code[step - 1];
    const instruction = disassembler.text(image, decoded, (target) => calls.nameOf(target));
    return {
      instruction,
      block: label(blockStarts[step - 1]),
      offset: decoded.address - entry,
      address: image.shown(decoded.address),
    };
  };
  return {
    effects: [trustArguments ? NO_EFFECT : ARGUMENTS, ...effects],
    blocks: [{ first: 0, end: 1, successors: blocksAt(entries) }, ...blocks],
    siteOf,
    calls: counts,
  };
}
