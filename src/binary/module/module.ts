// What a file says of its code before any control flow is followed: symbols, unwind records, relocations, and the
// addresses that a linear sweep finds.
import { SymbolType } from '../../elf/elf.js';
import type { Image } from '../../elf/image.js';
import { readFrames, type CallSite } from '../../elf/unwind.js';
import type { Decoder } from '../decode/decoder.js';
import { findCodePointers, type CodePointer } from './code-pointers.js';
import { Disassembly, type UnknownForms } from './disassembly.js';
import { readFaultHandlers } from './fault-handlers.js';
import { Functions, isFunctionSymbol, isInitOrFini, startOf } from './functions.js';
import { Names } from './names.js';
import { References } from './references.js';

export interface Module {
  readonly image: Image;
  readonly code: Disassembly;
  readonly functions: Functions;
  readonly names: Names;
  readonly references: References;
  /** The ranges of calls that have a landing pad, in address order. */
  readonly callSites: readonly CallSite[];
  /** The addresses of code that the file's bytes hold whole, in order of place. */
  readonly codePointers: readonly CodePointer[];
  /** For each instruction that a table of faults names, where control goes if it faults. */
  readonly faultHandlers: ReadonlyMap<number, number>;
  /** The entries of what is known to be a function, each with whether code outside the file can call it. */
  readonly functionEntries: ReadonlyMap<number, { readonly exposed: boolean }>;
  /** Where each symbol of type `@object` lies among the code, and where it ends if it has a size. */
  readonly dataObjects: ReadonlyMap<number, number | undefined>;
}

/** Where the loader or the C library's start-up code enters the file. */
function loaderEntries({ regions, elf, loaderCalls }: Image): number[] {
  const sections = regions.filter(isInitOrFini).map(({ start }) => start);
  return elf.relocatable ? sections : [...sections, elf.entry, ...loaderCalls];
}

function findFunctionEntries(code: Disassembly, functions: Functions): Module['functionEntries'] {
  const entries = new Map<number, { exposed: boolean }>();
  const add = (address: number, exposed: boolean): void => {
    entries.set(address, { exposed: exposed || entries.get(address)?.exposed === true });
  };
  for (const fn of functions.all) if (fn.isCode) add(startOf(fn), false);
  // A function's symbol may also lie inside another function.
  for (const { address, exported, type } of code.image.symbols.filter(isFunctionSymbol)) {
    if (!code.isOwn(address)) continue;
    const [, ...outOfLineParts] = functions.at(address)!.ranges;
    const isPart = outOfLineParts.some(({ start }) => start === address);
    // The loader calls the resolver of an indirect function.
    if (exported || !isPart) add(address, exported || type === SymbolType.indirectFunction);
  }
  for (const address of loaderEntries(code.image)) if (address > 0 && code.isOwn(address)) add(address, true);
  return entries;
}

function findDataObjects(image: Image, functionEntries: Module['functionEntries']): Module['dataObjects'] {
  const objects = new Map<number, number | undefined>();
  for (const { type, address, size } of image.symbols) {
    if (type !== SymbolType.object || !image.isCode(address)) continue;
    // An empty object on a function's entry only marks where the code starts, as LuaJIT's `lj_vm_asm_begin` does.
    if (size === 0 && functionEntries.has(address)) continue;
    objects.set(address, size > 0 ? address + size : objects.get(address));
  }
  return objects;
}

export function readModule(image: Image, decoder: Decoder, unknownForms?: UnknownForms): Module {
  const frames = readFrames(image);
  const code = new Disassembly(image, decoder, unknownForms);
  const functions = new Functions(image, frames);
  const references = new References(code, functions);
  const codePointers = findCodePointers(code, functions, references);
  const functionEntries = findFunctionEntries(code, functions);
  return {
    image,
    code,
    functions,
    names: new Names(code, functions),
    references,
    callSites: frames.flatMap(({ callSites }) => callSites).sort((a, b) => a.start - b.start),
    codePointers,
    faultHandlers: readFaultHandlers(code, functions, codePointers),
    functionEntries,
    dataObjects: findDataObjects(image, functionEntries),
  };
}
