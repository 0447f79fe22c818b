// What a file says of its code before any control flow is followed.
import { SymbolType } from '../../elf/elf.js';
import type { Image } from '../../elf/image.js';
import { readFrames, type CallSite } from '../../elf/unwind.js';
import { Disassembly, type UnknownForms } from './disassembly.js';
import type { Decoder } from '../decode/decoder.js';
import { Functions, holdsStubs, isFunctionSymbol } from './functions.js';
import { readHandlers } from './fault-handlers.js';
import { Names } from './names.js';
import { findPointers, type Pointer } from './code-pointers.js';
import { References } from './references.js';

export class Module {
  readonly code: Disassembly;
  readonly functions: Functions;
  readonly names: Names;
  readonly references: References;
  /** In address order. */
  readonly callSites: readonly CallSite[];
  /** The addresses in code that data holds whole, in order of place. */
  readonly pointers: readonly Pointer[];
  /** For each instruction that a table of faults names, where control then goes. */
  readonly handlers: ReadonlyMap<number, number>;
  /** Where functions start, and for each whether code outside the file can enter it. */
  readonly starts = new Map<number, boolean>();
  /** Where an object's symbol lies among the code, and where that object ends if it has a size. */
  readonly objects = new Map<number, number | undefined>();

  constructor(
    readonly image: Image,
    decoder: Decoder,
    unknownForms?: UnknownForms,
  ) {
    const frames = readFrames(image);
    this.callSites = frames.flatMap((frame) => frame.callSites).sort((a, b) => a.start - b.start);
    this.code = new Disassembly(image, decoder, unknownForms);
    this.functions = new Functions(image, frames);
    this.names = new Names(this.code, this.functions);
    this.references = new References(this.code, this.functions);
    this.pointers = findPointers(this).filter(({ target }) => this.isOwn(target));
    this.handlers = new Map(readHandlers(this).filter((pair) => pair.every((address) => this.isOwn(address))));
    this.findStarts();
    for (const { type, address, size } of image.symbols) {
      if (type !== SymbolType.object || !image.isCode(address)) continue;
      this.objects.set(address, size > 0 ? address + size : this.objects.get(address));
    }
  }

  /** Whether the address is in the program's own code. */
  isOwn(address: number): boolean {
    const region = this.image.regionAt(address);
    return region?.executable === true && !holdsStubs(region);
  }

  private findStarts(): void {
    const { image, starts } = this;
    for (const { isCode, ranges } of this.functions.all) if (isCode) starts.set(ranges[0].start, false);
    for (const symbol of image.symbols) {
      const { address, exported, type } = symbol;
      if (!isFunctionSymbol(symbol) || !this.isOwn(address)) continue;
      const isPart = this.functions.at(address)!.ranges.some(({ start }, index) => index > 0 && start === address);
      if (isPart && !exported) continue;
      starts.set(address, starts.get(address) === true || exported || type === SymbolType.indirectFunction);
    }
    const pieces = image.regions.filter(({ name }) => name === '.init' || name === '.fini').map(({ start }) => start);
    for (const start of image.elf.relocatable ? pieces : [...pieces, image.elf.entry, ...image.loaderCalls]) {
      if (start > 0 && this.isOwn(start)) starts.set(start, true);
    }
  }
}
