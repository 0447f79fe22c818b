// A loop reloads a field after each store that might change it, and each reload needs a fence. This gives such a store
// two versions of what follows: if its address is among the fields they are reloaded, and otherwise they keep their
// values. A marked store then states what each field holds, and LLVM proves which loads can take that.
import { accessesIn, isBarrier, keyOf, type Access } from '../ir/accesses.js';
import type { Block, Instruction, IrBody } from '../ir/body.js';
import { withIncomingBlocks } from '../ir/instructions.js';
import { Hints, RESTATES } from './hints.js';
import { Readable } from './readable.js';
import { findSources } from './sources.js';

/** Each takes a register. */
const MOST_FIELDS = 6;
const MOST_STORES = 4;

/** What runs on fewer of a loop's trips than this is cold. */
const COLD = 0.1;

const UNLIKELY = ', !prof !{!"branch_weights", i32 1, i32 2000}';

class Versioner {
  private readonly hints: Hints;
  private readonly accesses: Map<Instruction, Access>;
  private readonly sources: Set<Instruction>;
  private readonly readable: Readable;
  /** The label that the end of each divided block now has. */
  private readonly ends = new Map<Block, string>();

  constructor(private readonly body: IrBody) {
    this.hints = new Hints('versioned', body);
    this.accesses = accessesIn(body);
    this.sources = findSources(body);
    this.readable = new Readable(body, this.accesses);
  }

  /** Gives the lines, and the name of the answer. */
  private hits(store: Access, fields: readonly Access[]): { lines: string[]; answer: string } {
    const lines: string[] = [];
    const compute = (text: string): string => {
      const name = this.hints.newName();
      lines.push(`  ${name} = ${text}`);
      return name;
    };
    const address = compute(`ptrtoint ptr ${store.pointer} to i64`);
    const answers = [...new Set(fields.map(({ base }) => base))].map((base) => {
      const own = fields.filter((field) => field.base === base);
      const start = Math.min(...own.map(({ offset }) => offset)) - store.size + 1;
      const end = Math.max(...own.map(({ offset, size }) => offset + size));
      const distance = compute(`sub i64 ${address}, ${compute(`ptrtoint ptr ${base} to i64`)}`);
      return compute(`icmp ult i64 ${compute(`sub i64 ${distance}, ${start}`)}, ${end - start}`);
    });
    return { answer: answers.reduce((a, b) => compute(`or i1 ${a}, ${b}`)), lines };
  }

  private version(store: Access, fields: readonly Access[]): void {
    const { hints } = this;
    const { line, block } = store.instruction;
    const [reload, join] = [hints.newName(), hints.newName()];
    const [before, after] = [0, 1].map(() => fields.map((field) => hints.load(field)));
    const values = fields.map(() => hints.newName());
    const from = this.ends.get(block) ?? block.label;
    const { lines: test, answer } = this.hits(store, fields);
    hints.addBefore(
      line,
      before.flatMap(({ lines }) => lines),
    );
    hints.addBefore(line + 1, [
      ...test,
      `  br i1 ${answer}, label ${reload}, label ${join}${UNLIKELY}`,
      `${reload.slice(1)}:`,
      ...after.flatMap(({ lines }) => lines),
      `  br label ${join}`,
      `${join.slice(1)}:`,
      ...fields.map(
        ({ type }, index) =>
          `  ${values[index]} = phi ${type} [ ${before[index].value}, ${from} ], [ ${after[index].value}, ${reload} ]`,
      ),
      ...fields.map(
        ({ type, tag }, index) =>
          `  store ${type} ${values[index]}, ptr ${before[index].pointer}, align 1${tag}${RESTATES} !{}`,
      ),
    ]);
    this.ends.set(block, join);
  }

  private versionLoop(header: Block, loop: ReadonlySet<Block>): boolean {
    const hot = this.body.instructions.filter(
      ({ block }) => loop.has(block) && block.frequency >= COLD * header.frequency,
    );
    if (hot.some(isBarrier)) return false;
    const accesses = hot.flatMap((instruction) => this.accesses.get(instruction) ?? []);
    const isInvariant = ({ base }: Access): boolean => !loop.has(this.body.definitionOf(base)?.block as Block);
    const reloads = accesses.filter((access) => this.sources.has(access.instruction) && isInvariant(access));
    const fields = [...new Map(reloads.map((field) => [keyOf(field), field])).values()].slice(0, MOST_FIELDS);
    const mayChange = (store: Access, field: Access): boolean =>
      store.base !== field.base &&
      (store.type === 'i8' || store.tag === '' || (store.type === field.type && !isInvariant(store)));
    const plans = accesses
      .filter(({ instruction }) => instruction.opcode === 'store')
      .map((store) => ({
        store,
        changed: fields.filter((field) => mayChange(store, field) && this.readable.before(store.instruction, field)),
      }))
      .filter(({ changed }) => changed.length > 0);
    if (plans.length === 0 || plans.length > MOST_STORES) return false;
    for (const { store, changed } of plans) this.version(store, changed);
    const wayIn = header.dominator!.instructions.at(-1)!;
    for (const field of new Set(plans.flatMap(({ changed }) => changed)))
      if (this.readable.before(wayIn, field)) this.hints.offer(wayIn, field);
    return true;
  }

  run(): string[] | undefined {
    const done = new Set<Block>();
    // Inner loops go first.
    for (const header of this.body.blocks.toReversed()) {
      const loop = this.body.loopOf(header);
      if (loop.size > 0 && ![...loop].some((block) => done.has(block)) && this.versionLoop(header, loop))
        for (const block of loop) done.add(block);
    }
    if (this.hints.isEmpty) return undefined;
    const ends = new Map(Array.from(this.ends, ([{ label }, end]) => [label, end]));
    const renamed = this.body.fn.lines.map((line) => withIncomingBlocks(line, ends));
    return this.hints.apply(renamed);
  }
}

export const versionLoops = (body: IrBody): string[] | undefined => new Versioner(body).run();
