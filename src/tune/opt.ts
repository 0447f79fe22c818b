// Runs LLVM's own transformations on chosen functions, and on no others.
import { writeFileSync } from 'node:fs';
import { readText } from '../support/files.js';
import type { Workspace } from '../support/workspace.js';
import { IrModule, type Edit } from './ir-module.js';

/** Carries an exempt function's own attributes through the run. */
const SAVED = /^(attributes #\d+ = \{).* "mirfence-saved"="(\w*)".*$/gm;

/** No pass touches an `optnone` function. LLVM allows that only with `noinline`, and with none of these. */
function exempt(attributes: string): string {
  const rest = attributes.replace(/"[^"]*"|\b(?:optsize|minsize|optdebug|alwaysinline)\b/g, (word) =>
    word[0] === '"' ? word : '',
  );
  return `${rest} noinline optnone "mirfence-saved"="${Buffer.from(attributes, 'latin1').toString('hex')}"`;
}

function restore(text: string): string {
  // A group cannot be empty.
  const listOf = (hex: string): string => Buffer.from(hex, 'hex').toString('latin1') || ' "untuned" ';
  return text.replace(SAVED, (_, opening: string, hex: string) => `${opening}${listOf(hex)}}`);
}

export interface Transformation {
  readonly passes: string;
  readonly options: readonly string[];
  /** The functions that may change, and the hints that they get first. */
  readonly names: ReadonlySet<string>;
  readonly steer?: Edit;
  /** Nodes that the hints refer to. */
  readonly metadata?: string;
}

export class Opt {
  /** Tidies what a transformation leaves. None of these passes makes a branch of a select. */
  readonly cleanUp: string;

  constructor(
    private readonly workspace: Workspace,
    private readonly program: string,
    version: number,
    private readonly name: string,
  ) {
    const sroa = version >= 16 ? 'sroa<preserve-cfg>' : 'sroa';
    const combine = version >= 18 ? 'instcombine<no-verify-fixpoint>' : 'instcombine';
    this.cleanUp = [
      sroa,
      'early-cse<memssa>',
      combine,
      'simplifycfg',
      'gvn',
      sroa,
      combine,
      'dse',
      'adce',
      'simplifycfg',
    ].join();
  }

  save(text: string): string {
    const path = this.workspace.scratch('ll');
    writeFileSync(path, text, 'latin1');
    return path;
  }

  private async run(path: string, args: readonly string[]): Promise<{ text: string; printed: string }> {
    const output = this.workspace.scratch('ll');
    const { stderr } = await this.workspace.succeed(
      `tuning ${this.name}`,
      this.program,
      [...args, '-S', '-o', output],
      {
        stdin: path,
      },
    );
    return { text: readText(output), printed: stderr };
  }

  async read(path: string, options: readonly string[] = []): Promise<IrModule> {
    return new IrModule((await this.run(path, options)).text);
  }

  /** For each function and each of its blocks, in order: how often LLVM expects it to run for one call. */
  async frequencies({ text }: IrModule): Promise<number[][]> {
    const { printed } = await this.run(this.save(text), ['-passes=print<block-freq>']);
    const sections = printed.split(/^block-frequency-info: /m).slice(1);
    return sections.map((section) =>
      Array.from(section.matchAll(/: float = ([^,]+), int/g), ([, each]) => Number(each)),
    );
  }

  async transform(
    module: IrModule,
    { passes, options, names, steer = (fn) => fn, metadata = '' }: Transformation,
  ): Promise<IrModule> {
    const steered = module.with((fn) =>
      names.has(fn.name) ? steer(fn) : { ...fn, attributes: exempt(fn.attributes) },
    );
    const { text } = await this.run(this.save(steered + metadata), [`-passes=${passes}`, ...options]);
    return new IrModule(restore(text));
  }
}
